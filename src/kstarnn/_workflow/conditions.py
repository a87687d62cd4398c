"""The conditions of `--where`, which select training rows. They are parsed, and never run as code.

    condition  = comparison, and more of them joined by "and"
    comparison = COLUMN (= | == | != | < | <= | > | >=) VALUE
               | COLUMN (in | not in) (VALUE, VALUE, ...)

A name or a value may be in quotes, and must be if it holds one of these signs or the word "and".
A value is read as the column's own cells are. A blank cell equals only '', and is neither above nor
below any value.
"""

import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import MISSING
from kstarnn._columns.kinds import BOOLEAN, LABELED
from kstarnn._columns.messages import TableError, quote
from kstarnn._tables.names import find_column, nearest_name
from kstarnn._workflow.training_cells import TrainingCells, parse_cells

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_QUOTED = r"""(?:"[^"]*"|'[^']*'|`[^`]*`)"""
_BARE = r"""[^\s"'`<>=!]"""
_LISTED = rf"""(?:{_QUOTED}|[^\s"'`,()](?:[^,()]*[^\s,()])?)"""
_COMPARISON = re.compile(
    rf"""\s*(?P<column>{_QUOTED}|{_BARE}[^<>=!]*?)
    (?:
        \s*(?P<sign><=|>=|==|!=|<|>|=)\s*(?P<value>{_QUOTED}|{_BARE}[^<>=]*?)
      | \s+(?P<membership>in|not\ in)\s*\(\s*(?P<values>{_LISTED}(?:\s*,\s*{_LISTED})*)\s*\)
    )
    (?:\s*\Z|\s+and\s+(?=\S))""",
    re.VERBOSE | re.IGNORECASE,
)


class Comparison(NamedTuple):
    """`sign` is "in", "not in", or one of the four orderings, which have a single value."""

    column: str
    sign: str
    values: list[str]


def parse_condition(text: str) -> list[Comparison]:
    comparisons: list[Comparison] = []
    start = 0
    while start < len(text) or not comparisons:
        if not (match := _COMPARISON.match(text, start)):
            raise TableError(
                f'Cannot read the condition {quote(text)}. Write it like "year >= 2020 and town '
                'in (Ayr, Ely)", and put quotes around a name or a value that holds a sign or '
                "the word 'and'."
            )
        if match["membership"]:
            sign = match["membership"].lower()
            values = re.findall(_LISTED, match["values"])
        else:
            sign = {"=": "in", "==": "in", "!=": "not in"}.get(match["sign"], match["sign"])
            values = [match["value"]]
        comparisons.append(Comparison(_unquoted(match["column"]), sign, [*map(_unquoted, values)]))
        start = match.end()
    return comparisons


def rows_where(cells: TrainingCells, conditions: Sequence[str]) -> NDArray[np.bool_]:
    """Mark the training rows that meet all the conditions. It is an error if none does."""
    comparisons = [comparison for text in conditions for comparison in parse_condition(text)]
    meets = np.logical_and.reduce([_meets(cells, comparison) for comparison in comparisons])
    if not meets.any():
        raise TableError(
            f"No training row has {quote(' and '.join(conditions), 200)}. Loosen the condition."
        )
    return meets


def _unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text.strip()


def _meets(cells: TrainingCells, comparison: Comparison) -> NDArray[np.bool_]:
    name = find_column(comparison.column, cells.names)
    spec, column = cells.parsed(name)
    is_ordering = comparison.sign in _ORDERINGS
    if is_ordering and spec.kind in (*LABELED, BOOLEAN):
        raise TableError(
            f"The values of {quote(name)} have no order, so {comparison.sign} does not apply. "
            f'List the ones that you want, as in "{name} in (a, b)".'
        )
    if spec.kind in LABELED:
        column = column.cast(pl.String)
    marks = []
    for text in comparison.values:
        value = parse_cells(spec, pl.Series([text])).cast(column.dtype)
        if value[0] is None and (is_ordering or text.strip().lower() not in MISSING):
            raise TableError(
                f"In the condition on {quote(name)}, {quote(text)} is not a {spec.kind}. "
                "Write it as the training table does."
            )
        if is_ordering:
            return _ORDERINGS[comparison.sign](column, value).fill_null(False).to_numpy()
        marks.append(column.eq_missing(value).to_numpy())
        # A label that no row has is most likely misspelled, and != would then exclude nothing.
        if spec.kind in LABELED and value[0] is not None and not marks[-1].any():
            nearest = nearest_name(text, column.drop_nulls().unique(maintain_order=True))
            advice = f"Did you mean {quote(nearest)}?" if nearest else "Check its spelling."
            raise TableError(f"No training row has {quote(text)} in {quote(name)}. {advice}")
    is_listed = np.logical_or.reduce(marks)
    return is_listed if comparison.sign == "in" else ~is_listed
