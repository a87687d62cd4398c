"""Match a table's columns to a model's, and parse its rows as the training rows were parsed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import as_text
from kstarnn._columns.convert import Converter
from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.messages import TableError, count, quote
from kstarnn._model_file.table import Schema
from kstarnn._tables.names import match_names, nearest_name
from kstarnn._tables.table import Batch, Request, Table
from kstarnn._workflow.losses import check_exposures, check_weights
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import TrainingTable

# An error names at most this many missing columns.
_MAX_LISTED = 8


@dataclass(frozen=True)
class QueryRows:
    """Rows to predict: their cells as typed, and their parsed values under the model's names."""

    typed: Batch
    values: pl.DataFrame
    # Maps each training column that this table has to its name in this table.
    sources: dict[str, str]
    # How each column was parsed, under this table's names.
    as_read: Sequence[ColumnSpec] = ()

    @classmethod
    def from_training(cls, training: TrainingTable, keep: pl.Series) -> "QueryRows":
        """Return the rows of the training table that the mask `keep` selects."""
        sources = {name: name for name in training.typed.cells.columns}
        return cls(training.typed.filter(keep), training.values.filter(keep), sources)

    def __len__(self) -> int:
        return len(self.typed)

    def slice(self, start: int, length: int) -> "QueryRows":
        return QueryRows(
            self.typed.slice(start, length), self.values.slice(start, length), self.sources
        )

    def numbers(self, column: ColumnSpec | None) -> NDArray[np.float64] | None:
        """Return the values of a schema's `weight` or `exposure`, or None if there are none."""
        if column is None or column.name not in self.values.columns:
            return None
        return self.values[column.name].to_numpy()

    def cells(self, name: str) -> pl.Series:
        """Return a column's cells as text, given its name in the training table."""
        return as_text(self.typed.cells[self.sources[name]]).fill_null("")

    def first_cells(self) -> dict[str, str]:
        """Return the text of the first row's cells, by the training table's column names."""
        cells = self.typed.cells.head(1)
        return {
            name: as_text(cells[source_name])[0] or "" for name, source_name in self.sources.items()
        }


@contextmanager
def open_queries(
    source: TableSource,
    schema: Schema,
    *,
    with_target: bool = False,
    limit: int | None = None,
    if_present: ColumnSpec | None = None,
) -> Iterator[Iterator[QueryRows]]:
    """Open a table as batches of rows, stopping after the batch that holds row number `limit`.

    The column `if_present` is parsed too if the table has it, and is then among the `sources`.
    """
    names = tuple(column.name for column in schema.columns)
    legacy = any(column.legacy for column in schema.columns)
    with source.open(names, headless=not schema.has_header, as_stored=legacy) as (table, request):
        yield _read(table, request, schema, with_target, limit, if_present)


def _read(
    table: Table,
    request: Request,
    schema: Schema,
    with_target: bool,
    limit: int | None,
    if_present: ColumnSpec | None,
) -> Iterator[QueryRows]:
    required = [schema.exposure, schema.target if with_target else None]
    columns = [*schema.columns, *filter(None, required)]
    first = next(table.batches)
    rows_read = 0
    sources = _match([column.name for column in columns], table, first, schema, request)
    if if_present:
        sources = match_names([if_present.name], table.names) | sources
        if if_present.name in sources:
            columns.append(if_present)
            with_target = True
    if schema.weight and schema.weight.name in sources:
        columns.append(schema.weight)
    elif schema.weight and with_target:
        request.note(f"There is no column {quote(schema.weight.name)}, so all rows count alike.")
    converter = Converter(columns, table.dialect, request.note)
    for batch in chain([first], table.batches):
        cells = pl.DataFrame({c.name: batch.cells[sources[c.name]] for c in columns})
        if schema.target is None:
            numeric = (cells[column.name] for column in columns if column.kind == "number")
            cells = cells.with_columns(map(_booleans_as_digits, numeric))
        values = converter.convert(cells, batch.lines)
        _check_numbers(values, Batch(batch.lines, cells), schema)
        as_read = [replace(column, name=sources[column.name]) for column in converter.columns]
        yield QueryRows(batch, values, sources, as_read)
        rows_read += len(batch)
        if limit is not None and rows_read >= limit:
            break
    converter.finish()


def _check_numbers(values: pl.DataFrame, typed: Batch, schema: Schema) -> None:
    """Refuse bad exposures, and bad weights in the rows that have a target to be scored."""
    if schema.exposure:
        check_exposures(values[schema.exposure.name], typed, allow_zero=True)
    weight = schema.weight
    target = schema.target
    if weight and target and {weight.name, target.name} <= set(values.columns):
        is_scored = values[target.name].is_not_null()
        check_weights(values[weight.name].filter(is_scored), typed.filter(is_scored))


def _booleans_as_digits(cells: pl.Series) -> pl.Series:
    """Turn true and false into 1 and 0, which is how a model fitted in Python saw them."""
    if cells.dtype == pl.Boolean:
        return cells.cast(pl.Int8)
    if cells.dtype != pl.String:
        return cells
    return cells.str.replace("(?i)^true$", "1").str.replace("(?i)^false$", "0")


def _match(
    required: list[str], table: Table, first: Batch, schema: Schema, request: Request
) -> dict[str, str]:
    """Map the training table's column names to this table's, by name or else by position."""
    matches = match_names(required, table.names)
    used = set(matches.values())
    unmatched = [name for name in table.names if name not in used]
    matches |= match_names([name for name in schema.layout if name not in matches], unmatched)
    # Generated names give only a column's position, which shifts if the target is absent.
    if not table.has_header or (not schema.has_header and not matches):
        matches = _by_position(table, first, schema)
        if table.has_header or schema.has_header:
            request.note("Columns are matched by position, since one side has no names for them.")
    if absent := [name for name in required if name not in matches]:
        unmatched = sorted(set(table.names).difference(matches.values()))
        listed = ", ".join(_with_hint(name, unmatched) for name in absent[:_MAX_LISTED])
        rest = f" and {len(absent) - _MAX_LISTED:,} more" if len(absent) > _MAX_LISTED else ""
        raise TableError(f"The table lacks {count(len(absent), 'column')}: {listed}{rest}.")
    return matches


def _with_hint(name: str, unmatched: Sequence[str]) -> str:
    suggestion = nearest_name(name, unmatched)
    return f"{quote(name)} (is it {quote(suggestion)}?)" if suggestion else quote(name)


def _by_position(table: Table, first: Batch, schema: Schema) -> dict[str, str]:
    names = list(table.names)
    target = schema.target.name if schema.target else None
    without_target = [name for name in schema.layout if name != target]
    while len(names) > len(schema.layout) and not first.cells[names[-1]].count():
        names.pop()
    for layout in (schema.layout, without_target):
        if len(names) == len(layout):
            return dict(zip(layout, names, strict=True))
    alternative = f", or {len(without_target)} without the target" if target else ""
    raise TableError(
        "Columns are matched by position, because the table or the model has no column names. "
        f"But the table has {len(names)} and the model needs {len(schema.layout)}{alternative}."
    )
