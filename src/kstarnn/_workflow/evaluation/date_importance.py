"""Split the importance of a date into its trend, its season, its weekday and its time of day.

Each sampled row is predicted under two dates, a and b, from other rows. The change is regressed on
the changes in a basis for each part:

    F(x, a) - F(x, b) = sum over parts of (f_part(a) - f_part(b)) + remainder.

The mean square of the left side is the date's permutation importance, and a part's share of it is
the mean square of its term. The remainder holds single days and interactions with other columns.
"""

import warnings

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._tables.table import Batch
from kstarnn._warnings import KStarWarning
from kstarnn._workflow.folds import as_times
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.queries import QueryRows
from kstarnn._workflow.training import TrainingTable

_YEAR = 365.2425 * 86_400
# More pairs give steadier shares, and each costs two predictions.
_N_PAIRS = 1_000
# More harmonics follow a sharper season, and take up more of the trend in a short history.
_N_HARMONICS = 6
# With less history than this, a season cannot be told from a trend, and counts as one.
_MIN_YEARS_FOR_SEASON = 1.5
_PIECES_WITHOUT_SEASON = 6


def date_shares(model: TableModel, training: TrainingTable, name: str) -> dict[str, float]:
    """Return each part's share of the importance of date column `name`. They add up to 1."""
    rng = np.random.default_rng(0)
    known_dates = training.column(name).drop_nulls()
    dates = known_dates.gather(rng.integers(len(known_dates), size=2 * _N_PAIRS))
    sampled = np.tile(rng.choice(training.labeled.arg_true().to_numpy(), _N_PAIRS), 2)
    typed = Batch(training.typed.lines[sampled], training.typed.cells[sampled])
    rows = QueryRows(typed, training.values[sampled].with_columns(dates), sources={})
    with warnings.catch_warnings(action="ignore", category=KStarWarning):
        assessment = model.assess(rows, [0.5])
    outputs = assessment.probabilities if model.labels else assessment.prediction[:, None]
    if (exposures := rows.numbers(training.exposure)) is not None:
        outputs = outputs / exposures[:, None]
    return split_changes(dates, outputs)


def split_changes(dates: pl.Series, outputs: NDArray[np.float64]) -> dict[str, float]:
    """Share out the changes in `outputs` between the first half of the rows and the second."""
    changes = np.subtract(*np.split(outputs, 2))
    if not changes.any():
        return {}
    changes /= np.abs(changes).max()
    bases = {part: np.subtract(*np.split(basis, 2)) for part, basis in _bases(dates).items()}
    bases = {part: basis for part, basis in bases.items() if basis.any()}
    coefficients = np.linalg.lstsq(np.hstack(list(bases.values())), changes, rcond=1e-6)[0]
    ends = np.cumsum([basis.shape[1] for basis in bases.values()])
    terms = {
        part: basis @ block
        for (part, basis), block in zip(bases.items(), np.split(coefficients, ends), strict=False)
    }
    terms["other"] = changes - sum(terms.values())
    squares = {part: float(np.square(term).sum()) for part, term in terms.items()}
    return {part: square / sum(squares.values()) for part, square in squares.items()}


def _bases(dates: pl.Series) -> dict[str, NDArray[np.float64]]:
    years = as_times(dates) / _YEAR
    has_season = np.ptp(years) > _MIN_YEARS_FOR_SEASON
    # The trend is piecewise linear. Its pieces are over a year long, so that it follows no season.
    n_pieces = int(np.clip(np.ptp(years) / 1.5, 1, 20)) if has_season else _PIECES_WITHOUT_SEASON
    knots = np.linspace(years.min(), years.max(), n_pieces, endpoint=False)
    bases = {"trend": (years[:, None] - knots).clip(0) / (np.ptp(years) or 1)}
    if has_season and dates.dt.month().n_unique() > 1:
        angles = 2 * np.pi * years[:, None] * np.arange(1, _N_HARMONICS + 1)
        bases["season"] = np.hstack([np.sin(angles), np.cos(angles)])
    days = dates.dt.date().unique().sort()
    # Monthly or yearly dates fall on any weekday, which then means nothing.
    if len(days) > 14 and np.median(np.diff(days.to_physical())) < 7:
        bases["weekday"] = np.eye(8)[dates.dt.weekday().to_numpy()]
    if len(days) > 1:
        bases["time of day"] = np.eye(24)[dates.dt.hour().to_numpy()]
    return bases
