"""Durations that are written with units: 1h 5m, 2 days 3 hours, 1 yr 6 mo, PT1H5M."""

import polars as pl

from kstarnn._columns.cells import NO_NUMBER, tidy
from kstarnn._columns.parsing.clock import part

# The `unit` of a column in which a bare "m" means months, as in 6m and 2y, and not minutes.
MONTHS = "months"
_YEAR = 365.25 * 86_400
# Each unit's spellings and its length in seconds, in the order in which they are written.
_UNITS = {
    "years": ("years?|yrs?|y", _YEAR),
    "months": ("months?|mths?|mos?", _YEAR / 12),
    "weeks": ("weeks?|wks?|w", 7 * 86_400),
    "days": ("days?|d", 86_400),
    "hours": ("hours?|hrs?|h", 3600),
    "minutes": ("minutes?|mins?|m", 60),
    "seconds": ("seconds?|secs?|s", 1),
    "milliseconds": ("ms", 0.001),
}
_DURATION = "^(?<minus>-)?{}$".format(
    "".join(
        rf"(?:(?<{name}>\d{{1,5}}(?:\.\d+)?) ?(?:{spellings})\.?,? ?(?:and )?)?"
        for name, (spellings, _) in _UNITS.items()
    )
)


def read_durations(cells: pl.Series, unit: str) -> pl.Series:
    """Return the durations, with null for a cell that is not one."""
    parts = _split(cells, unit)
    seconds = pl.sum_horizontal(part(name) * length for name, (_, length) in _UNITS.items())
    signed = pl.when(pl.col("minus").is_null()).then(seconds).otherwise(-seconds)
    micros = pl.when(_n_parts() > 0).then((signed * 1e6).round().cast(pl.Int64))
    return parts.select(micros.cast(pl.Duration("us")).alias(cells.name)).to_series()


def duration_unit(cells: pl.Series) -> str:
    """Return `MONTHS` if the column has years and no hours or seconds, and otherwise ""."""
    text = cells.str.to_lowercase()
    has_years = text.str.contains(r"\d ?y").any()
    return MONTHS if has_years and not text.str.contains(r"\d ?[hs]").any() else ""


def mix_time_units(cells: pl.Series) -> bool:
    """Return whether the cells use several units of time, and are not codes such as 2D and 3H.

    A column with a single unit, such as "5 min", is read as plain numbers in that unit.
    """
    if 2 * cells.str.contains(r"(?i)^-?(pt?)?[\d.]+ ?[ymwdhs]").sum() < len(cells):
        return False
    parts = _split(cells, duration_unit(cells))
    if sum(parts[name].count() > 0 for name in _UNITS) < 2:
        return False
    is_compound = parts.select((_n_parts() > 1).any()).item()
    is_spelled_out = cells.str.contains(r"\d ?\p{L}{2}").any()
    return is_compound or is_spelled_out or not cells.str.contains(r"\p{Lu}").any()


def _n_parts() -> pl.Expr:
    return pl.sum_horizontal(pl.col(*_UNITS).is_not_null())


def _split(cells: pl.Series, unit: str) -> pl.DataFrame:
    text = tidy(cells, NO_NUMBER).str.to_lowercase()
    # In ISO 8601, M means months before the T and minutes after it.
    text = text.str.replace(r"^(-?p[^t]*\d)m", "${1}mo").str.replace(r"^(-?)p([^t]*)t?", "$1$2")
    text = text.str.replace(r"^(\d+ ?h) ?([0-5]\d)$", "${1}${2}min")  # As in 1h30.
    if unit == MONTHS:
        text = text.str.replace(r"(\d ?)m\b", "${1}mo")
    return text.str.extract_groups(_DURATION).struct.unnest()
