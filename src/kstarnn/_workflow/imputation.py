"""Fill the blank cells of every column, in the column's own spelling."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from kstarnn._columns.cells import NO_NUMBER, as_text, tidy
from kstarnn._columns.convert import Converter
from kstarnn._columns.infer import infer_column
from kstarnn._columns.kinds import CATEGORY, NUMBER, TEXT, ColumnSpec
from kstarnn._columns.messages import TableError, count, quote
from kstarnn._columns.parsing.numbers import plain_numbers
from kstarnn._imputation.estimator import KStarImputer
from kstarnn._tables.table import Batch
from kstarnn._workflow.roles import why_useless
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.understanding import asked_kinds, find_all

_DIGITS = re.compile(r"[0-9]([0-9.,'\u2019\s]*[0-9])?")
_MOST_PLACES = 12


class Completion(NamedTuple):
    """The completed table, and for each column that was filled, the rows in which it was."""

    typed: Batch
    filled: dict[str, pl.Series]
    as_read: list[ColumnSpec]

    def names(self) -> pl.Series:
        """Name the columns that were filled in each row."""
        if not self.filled:
            return pl.repeat(None, len(self.typed), dtype=pl.String, eager=True)
        named = [pl.when(rows).then(pl.lit(name)) for name, rows in self.filled.items()]
        joined = pl.concat_str(named, separator="; ", ignore_nulls=True).replace("", None)
        return pl.select(joined).to_series()


def fill_all(
    source: TableSource,
    ignore: list[str] | None,
    number: list[str] | None,
    category: list[str] | None,
) -> Completion:
    with source.open() as (table, request):
        typed, dialect, note = table.gather(), table.dialect, request.note
        if not len(typed):
            raise TableError("The table has a header but no rows.")
        ignored, asked = find_all(ignore, typed), asked_kinds(number, category, typed)
        kinds = table.declared | asked
        offered = [cells for cells in typed.cells if cells.name not in ignored]
        described = [infer_column(cells, dialect, note, kinds.get(cells.name)) for cells in offered]
        converter = Converter(described, dialect, note)
        values = converter.convert(typed.cells, typed.lines)
        converter.finish()
    columns = [c for c in described if _is_fillable(c, values[c.name], c.name in asked, note)]
    blanks = {c.name: _blanks(c, typed.cells[c.name], values[c.name], note) for c in columns}
    blanks = {name: rows for name, rows in blanks.items() if rows.any()}
    if not blanks:
        return Completion(typed, {}, converter.columns)
    # A counter is not filled, but it may be the x of a curve.
    frame = values.select(c.name for c in described if c in columns or c.kind == NUMBER)
    # Categories have a type of their own, or the imputer would parse those like 12.
    frame = frame.cast({c.name: pl.Categorical for c in columns if c.kind == CATEGORY})
    estimates = KStarImputer().fit_transform(frame)
    completed = [
        _completed(c, typed.cells[c.name], values[c.name], estimates[c.name], blanks[c.name])
        for c in columns
        if c.name in blanks
    ]
    return Completion(
        Batch(typed.lines, typed.cells.with_columns(completed)), blanks, converter.columns
    )


def _is_fillable(
    column: ColumnSpec, values: pl.Series, vouched_for: bool, note: Callable[[str], None]
) -> bool:
    """Another row's comment or account number would be no estimate, but a falsehood."""
    why = (
        "free text" if column.kind == TEXT else why_useless(column, values, vouched_for=vouched_for)
    )
    if why and values.has_nulls():
        hint = "" if why == "empty" else " To fill it, add --number or --category."
        blanks = count(values.null_count(), "cell")
        note(f"Left {blanks} of {quote(column.name)} blank ({why}).{hint}")
    return not why


def _blanks(
    column: ColumnSpec, cells: pl.Series, values: pl.Series, note: Callable[[str], None]
) -> pl.Series:
    blank = values.is_null() & tidy(cells, NO_NUMBER).is_null()
    if words := values.null_count() - int(blank.sum()):
        note(f"Kept the text in {count(words, 'cell')} of {quote(column.name)}.")
    return blank


def _completed(
    column: ColumnSpec, cells: pl.Series, values: pl.Series, estimates: pl.Series, blank: pl.Series
) -> pl.Series:
    known = values.is_not_null()
    new = _spell(column, cells.filter(known), values.filter(known), estimates.filter(blank))
    return (
        new.gather((blank.cum_sum().cast(pl.Int64) - 1).clip(0))
        .zip_with(blank, cells)
        .alias(cells.name)
    )


def _spell(column: ColumnSpec, cells: pl.Series, values: pl.Series, wanted: pl.Series) -> pl.Series:
    """Write the `wanted` values as `cells` write theirs."""
    if column.kind == CATEGORY:
        pairs = pl.DataFrame({"value": values, "cell": cells})
        commonest = (
            pairs.group_by("value", "cell").len().sort("len", "cell").unique("value", keep="last")
        )
        return wanted.cast(pl.String).replace_strict(commonest["value"], commonest["cell"])
    if (
        column.kind == NUMBER
        and (plain := plain_numbers(cells)) is not None
        and plain.equals(values)
    ):
        places = next((n for n in range(_MOST_PLACES) if (values.round(n) == values).all()), None)
        wanted = (wanted if places is None else wanted.round(places)) + 0.0  # Never -0.
        return as_text(wanted) if cells.dtype == pl.String else wanted.cast(cells.dtype)
    nearest = _nearest(values, wanted)
    if column.kind != NUMBER or cells.dtype != pl.String:
        return cells.gather(nearest)
    examples = zip(cells.gather(nearest), values.gather(nearest), wanted, strict=True)
    return pl.Series([_renumbered(*example) for example in examples])


def _nearest(values: pl.Series, wanted: pl.Series) -> np.ndarray:
    seen, sought = (one.to_physical().cast(pl.Float64).to_numpy() for one in (values, wanted))
    distinct, rows = np.unique(seen, return_index=True)
    return rows[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, sought)]


def _renumbered(cell: str, value: float, wanted: float) -> str:
    """Change the digits of a cell like $1,200 or 3,5 kg to mean `wanted`, if they have the room."""
    found = _DIGITS.search(cell)
    if not found or value == 0 or wanted / value <= 0:
        return cell
    old = re.sub("[^0-9]", "", found[0])
    new = str(round(int(old) * wanted / value)).zfill(len(old))
    if len(new) > len(old) or new[0] == "0" != old[0]:
        return cell
    digits = iter(new)
    return (
        cell[: found.start()]
        + re.sub("[0-9]", lambda _: next(digits), found[0])
        + cell[found.end() :]
    )
