"""Find structurally missing values: blanks that another column explains.

A house with no garage has no garage type, so any value for that blank would be invented. Such
blanks show as a condition on another column, one of its levels or one end of its range, under which
the column is nearly always blank. If blanks fell at random at the column's overall rate p, then k
or more of the n rows that meet a condition would be blank with the binomial probability

    P(Binomial(n, p) >= k).

A condition is reported if that probability, times the number of conditions tried, is very small.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from kstarnn._columns.column import Column
from kstarnn._columns.kinds import LABELED, NUMBER
from kstarnn._columns.labels import are_identifiers
from kstarnn._columns.messages import quote, some

_SIGNIFICANCE_LEVEL = 1e-3
# Under a condition, this share of the rows must be blank. The rest allows for entry errors.
_MIN_BLANK_SHARE = 0.98
# A column with more levels names days or subjects, whose blanks are outages and do have values.
_MAX_LEVELS = 12
# Conditions are found on at most this many rows. More would find rarer ones, and take longer.
_SAMPLE_SIZE = 5000


class StructuralBlanks(NamedTuple):
    """The blanks of one column that another explains. `condition` completes "where ..."."""

    rows: np.ndarray
    condition: str


def find_structural_blanks(
    names: Sequence[str], columns: Sequence[Column], missing: np.ndarray
) -> dict[int, StructuralBlanks]:
    """Return, by column, the blanks in the mask `missing` that one other column explains."""
    targets = np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0))
    if not len(targets):
        return {}
    sample = np.random.default_rng(0).permutation(len(missing))[:_SAMPLE_SIZE]
    blanks = missing[np.ix_(sample, targets)]
    level = _SIGNIFICANCE_LEVEL / (len(targets) * len(columns) * _MAX_LEVELS)
    best: dict[int, StructuralBlanks] = {}
    for explainer, column in enumerate(columns):
        for index, values, comparison in _conditions(column.take(sample), blanks, level):
            target = int(targets[index])
            rows = _meets(column.values, values, comparison)
            if target == explainer or missing[rows, target].mean() < _MIN_BLANK_SHARE:
                continue
            rows &= missing[:, target]
            if target not in best or rows.sum() > best[target].rows.sum():
                condition = f"{quote(names[explainer])} is {_describe(column, values, comparison)}"
                best[target] = StructuralBlanks(rows, condition)
    return best


def _conditions(
    column: Column, blanks: np.ndarray, level: float
) -> Iterator[tuple[int, np.ndarray, str]]:
    """Yield a column of `blanks`, and the values and comparison of a condition that explains it.

    The comparison is "in" for a list of levels, and "below" or "above" for a single bound.
    """
    if column.kind != NUMBER and column.kind not in LABELED:
        return
    known = np.flatnonzero(
        column.values >= 0 if column.kind in LABELED else ~np.isnan(column.values)
    )
    order = known[np.argsort(column.values[known], kind="stable")]
    values, starts, sizes = np.unique(column.values[order], return_index=True, return_counts=True)
    if len(values) < 2 or are_identifiers(len(values), len(order)):
        return
    rates = blanks.mean(axis=0)
    if len(values) <= _MAX_LEVELS:
        counts = np.add.reduceat(blanks[order], starts, dtype=np.intp)
        is_blank = counts >= _MIN_BLANK_SHARE * sizes[:, None]
        is_blank &= bdtrc(counts - 1, sizes[:, None], rates) < level
        for index in np.flatnonzero(is_blank.any(axis=0)).tolist():
            yield index, values[is_blank[:, index]], "in"
    elif column.kind == NUMBER:
        for comparison, rows in (("below", order), ("above", order[::-1])):
            for index in np.flatnonzero(blanks[rows[:3]].all(axis=0)).tolist():
                # The condition ends at the most extreme value for which the column is not blank.
                bound = column.values[rows[blanks[rows, index].argmin()]]
                is_beyond = _meets(values, np.array([bound]), comparison)
                if rates[index] ** sizes[is_beyond].sum() >= level:
                    continue
                if is_beyond.sum() == 1:
                    yield index, values[is_beyond], "in"
                else:
                    yield index, np.array([bound]), comparison


def _meets(cells: np.ndarray, values: np.ndarray, comparison: str) -> np.ndarray:
    if comparison == "in":
        return np.isin(cells, values)
    return cells < values[0] if comparison == "below" else cells > values[0]


def _describe(column: Column, values: np.ndarray, comparison: str) -> str:
    if column.kind in LABELED:
        texts = [quote(column.labels[code]) for code in values]
    else:
        texts = [f"{value:.15g}" for value in values]
    if comparison != "in":
        return f"{comparison} {texts[0]}"
    return texts[0] if len(texts) == 1 else f"one of {some(texts)}"
