"""Impute the blank cells of every column, and format the new values like the existing ones."""

import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from kstarnn._columns.cells import NO_NUMBER, as_text, tidy
from kstarnn._columns.convert import Converter
from kstarnn._columns.frames.read import Frame
from kstarnn._columns.infer import infer_column
from kstarnn._columns.kinds import CATEGORY, NUMBER, TEXT, ColumnSpec
from kstarnn._columns.messages import count, quote
from kstarnn._columns.parsing.numbers import CENSORED, plain_numbers
from kstarnn._imputation.estimator import KStarImputer
from kstarnn._imputation.structural import StructuralBlanks, find_structural_blanks
from kstarnn._runtime.progress import portion
from kstarnn._tables.table import Batch
from kstarnn._warnings import DataWarning
from kstarnn._workflow.preparation import read_all_rows, requested_kinds
from kstarnn._workflow.roles import find_columns, reason_to_exclude
from kstarnn._workflow.source import TableSource

_DIGITS = re.compile(r"[0-9]([0-9.,'\u2019\s]*[0-9])?")
_MAX_DECIMALS = 12
_LEARNED = 0.6  # A rough share of the time that passes before any cell is filled.


class Completion(NamedTuple):
    """The completed table, with a mask of the imputed rows for each column that had any."""

    typed: Batch
    filled: dict[str, pl.Series]
    as_read: list[ColumnSpec]

    def names(self) -> pl.Series:
        """Return, for each row, the names of the columns that were imputed in it."""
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
    """Read a table and impute it. The lists are the options of `kstarnn fill`."""
    with source.open() as (table, request):
        typed = read_all_rows(table)
        dialect = table.dialect
        note = request.note
        ignored = find_columns(ignore, typed)
        requested = requested_kinds(number, category, typed)
        kinds = table.declared | requested
        included = [cells for cells in typed.cells if cells.name not in ignored]
        described = [
            infer_column(cells, dialect, note, kinds.get(cells.name)) for cells in included
        ]
        converter = Converter(described, dialect, note)
        values = converter.convert(typed.cells, typed.lines)
        converter.finish()
    columns = [c for c in described if _is_fillable(c, values[c.name], c.name in requested, note)]
    blanks = {c.name: _blanks(c, typed.cells[c.name], values[c.name], note) for c in columns}
    for name, (rows, condition) in structural_blanks(values, blanks).items():
        if name not in requested:
            blanks[name] &= ~pl.Series(rows)
            note(
                f"Left {count(int(rows.sum()), 'cell')} of {quote(name)} blank, since it is blank "
                f"where {condition}, and so may have no value there. To fill them, add --number "
                "or --category."
            )
    blanks = {name: rows for name, rows in blanks.items() if rows.any()}
    if not blanks:
        return Completion(typed, {}, converter.columns)
    # A row number is never imputed, but it is kept as a feature, since others may depend on it.
    frame = values.select(c.name for c in described if c in columns or c.kind == NUMBER)
    # Without the categorical type, the imputer would read a label such as 12 as a number.
    frame = frame.cast({c.name: pl.Categorical for c in columns if c.kind == CATEGORY})
    # The notes above have said what the imputer would, in terms of the command's options.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        with portion(0, _LEARNED):
            imputer = KStarImputer().fit(frame)
        with portion(_LEARNED, 1):
            estimates = imputer.transform(frame)
    completed = [
        _completed(c, typed.cells[c.name], values[c.name], estimates[c.name], blanks[c.name])
        for c in columns
        if c.name in blanks
    ]
    return Completion(
        Batch(typed.lines, typed.cells.with_columns(completed)), blanks, converter.columns
    )


def structural_blanks(
    values: pl.DataFrame, blanks: dict[str, pl.Series]
) -> dict[str, StructuralBlanks]:
    """Return, by column, those of the `blanks` that another column of `values` explains."""
    if not any(rows.any() for rows in blanks.values()):
        return {}
    names = values.columns
    frame = Frame(values)
    missing = np.zeros(values.shape, bool)
    for name, rows in blanks.items():
        missing[:, names.index(name)] = rows.to_numpy()
    columns = [frame.column(position) for position in range(frame.width)]
    explained = find_structural_blanks(names, columns, missing)
    return {names[position]: structural for position, structural in explained.items()}


def _is_fillable(
    column: ColumnSpec, values: pl.Series, kind_was_given: bool, note: Callable[[str], None]
) -> bool:
    """Return whether a column should be imputed, and tell the user if its blanks are left.

    Free text and identifiers are not imputed: another row's comment or account number would be
    false, and not an estimate.
    """
    reason = (
        "free text"
        if column.kind == TEXT
        else reason_to_exclude(column, values, kind_was_given=kind_was_given)
    )
    if reason and values.has_nulls():
        hint = "" if reason == "empty" else " To fill it, add --number or --category."
        blanks = count(values.null_count(), "cell")
        note(f"Left {blanks} of {quote(column.name)} blank ({reason}).{hint}")
    return not reason


def _blanks(
    column: ColumnSpec, cells: pl.Series, values: pl.Series, note: Callable[[str], None]
) -> pl.Series:
    """Return a mask of the empty cells. A cell whose text could not be parsed is left as it is."""
    blank = values.is_null() & tidy(cells, NO_NUMBER).is_null()
    if n_text_cells := values.null_count() - int(blank.sum()):
        note(f"Kept the text in {count(n_text_cells, 'cell')} of {quote(column.name)}.")
    return blank


def _completed(
    column: ColumnSpec, cells: pl.Series, values: pl.Series, estimates: pl.Series, blank: pl.Series
) -> pl.Series:
    known = values.is_not_null()
    if column.kind == NUMBER and cells.dtype == pl.String:
        # An estimate must not be written like a censored value, such as <0.3.
        uncensored = known & ~cells.str.contains(CENSORED)
        known = uncensored if uncensored.any() else known
    new = _format_like(column, cells.filter(known), values.filter(known), estimates.filter(blank))
    return (
        new.gather((blank.cum_sum().cast(pl.Int64) - 1).clip(0))
        .zip_with(blank, cells)
        .alias(cells.name)
    )


def _format_like(
    column: ColumnSpec, cells: pl.Series, values: pl.Series, estimates: pl.Series
) -> pl.Series:
    """Format the `estimates` in the way that `cells` show their parsed `values`."""
    if column.kind == CATEGORY:
        pairs = pl.DataFrame({"value": values, "cell": cells})
        most_frequent = (
            pairs.group_by("value", "cell").len().sort("len", "cell").unique("value", keep="last")
        )
        return estimates.cast(pl.String).replace_strict(
            most_frequent["value"], most_frequent["cell"]
        )
    if (
        column.kind == NUMBER
        and (plain := plain_numbers(cells)) is not None
        and plain.equals(values)
    ):
        decimals = next(
            (n for n in range(_MAX_DECIMALS) if (values.round(n) == values).all()), None
        )
        # Adding 0.0 turns -0.0 into 0.0.
        estimates = (estimates if decimals is None else estimates.round(decimals)) + 0.0
        return as_text(estimates) if cells.dtype == pl.String else estimates.cast(cells.dtype)
    nearest = _nearest(values, estimates)
    if column.kind != NUMBER or cells.dtype != pl.String:
        return cells.gather(nearest)
    examples = zip(cells.gather(nearest), values.gather(nearest), estimates, strict=True)
    return pl.Series([_replace_digits(*example) for example in examples])


def _nearest(values: pl.Series, estimates: pl.Series) -> np.ndarray:
    """Return, for each estimate, the position of the nearest observed value."""
    observed, requested = (
        one.to_physical().cast(pl.Float64).to_numpy() for one in (values, estimates)
    )
    distinct, rows = np.unique(observed, return_index=True)
    return rows[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, requested)]


def _replace_digits(cell: str, value: float, estimate: float) -> str:
    """Change the digits of a cell such as $1,200 or 3,5 kg so that it shows `estimate`.

    The cell is returned unchanged if that would take another number of digits, or another sign.
    """
    number = _DIGITS.search(cell)
    if not number or value == 0 or estimate / value <= 0:
        return cell
    old_digits = re.sub("[^0-9]", "", number[0])
    new_digits = str(round(int(old_digits) * estimate / value)).zfill(len(old_digits))
    if len(new_digits) > len(old_digits) or new_digits[0] == "0" != old_digits[0]:
        return cell
    digits = iter(new_digits)
    return (
        cell[: number.start()]
        + re.sub("[0-9]", lambda _: next(digits), number[0])
        + cell[number.end() :]
    )
