"""Match a table's columns to a model's, and read its rows as the training rows were read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain

import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.convert import Converter
from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.messages import TableError, count, quote
from kstarnn._model_file.table import Schema
from kstarnn._tables.names import match_names, nearest_name
from kstarnn._tables.table import Batch, Request, Table
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import TrainingTable

_LISTED = 8


@dataclass(frozen=True)
class QueryRows:
    """Rows as they were typed, and their values under the names that the model knows."""

    typed: Batch
    values: pl.DataFrame
    # The table's own name for each column of the training table that it has.
    sources: dict[str, str]
    # How the table's columns were read, under its own names.
    as_read: Sequence[ColumnSpec] = ()

    @classmethod
    def from_training(cls, training: TrainingTable, keep: pl.Series) -> "QueryRows":
        sources = {name: name for name in training.typed.cells.columns}
        return cls(training.typed.filter(keep), training.values.filter(keep), sources)

    def __len__(self) -> int:
        return len(self.typed)

    def slice(self, start: int, length: int) -> "QueryRows":
        return QueryRows(
            self.typed.slice(start, length), self.values.slice(start, length), self.sources
        )

    def first_cells(self) -> dict[str, str]:
        cells = self.typed.cells.head(1)
        return {name: as_text(cells[own])[0] or "" for name, own in self.sources.items()}


@contextmanager
def open_queries(
    source: TableSource, schema: Schema, *, with_target: bool = False, limit: int | None = None
) -> Iterator[Iterator[QueryRows]]:
    """Yield the table's batches, up to the one that holds row number `limit`."""
    names = tuple(column.name for column in schema.columns)
    legacy = any(column.legacy for column in schema.columns)
    with source.open(names, headless=not schema.has_header, as_stored=legacy) as (table, request):
        yield _read(table, request, schema, with_target, limit)


def _read(
    table: Table, request: Request, schema: Schema, with_target: bool, limit: int | None
) -> Iterator[QueryRows]:
    columns = [*schema.columns, *([schema.target] if with_target and schema.target else [])]
    first, seen = next(table.batches), 0
    sources = _match([column.name for column in columns], table, first, schema, request)
    converter = Converter(columns, table.dialect, request.note)
    for batch in chain([first], table.batches):
        cells = pl.DataFrame({c.name: batch.cells[sources[c.name]] for c in columns})
        if schema.target is None:
            numeric = (cells[column.name] for column in columns if column.kind == "number")
            cells = cells.with_columns(map(_truth_as_digits, numeric))
        values = converter.convert(cells, batch.lines)
        as_read = [replace(column, name=sources[column.name]) for column in converter.columns]
        yield QueryRows(batch, values, sources, as_read)
        seen += len(batch)
        if limit is not None and seen >= limit:
            break
    converter.finish()


def _truth_as_digits(cells: pl.Series) -> pl.Series:
    """A model fitted in Python knows a column of true and false only as 1 and 0."""
    if cells.dtype == pl.Boolean:
        return cells.cast(pl.Int8)
    if cells.dtype != pl.String:
        return cells
    return cells.str.replace("(?i)^true$", "1").str.replace("(?i)^false$", "0")


def _match(
    wanted: list[str], table: Table, first: Batch, schema: Schema, request: Request
) -> dict[str, str]:
    found = match_names(wanted, table.names)
    used = set(found.values())
    spare = [name for name in table.names if name not in used]
    found |= match_names([name for name in schema.layout if name not in found], spare)
    # Made-up names say only where a column stood, and that shifts when the target is absent.
    if not table.has_header or (not schema.has_header and not found):
        found = _by_position(table, first, schema)
        if table.has_header or schema.has_header:
            request.note("Columns are matched by position, since one side has no names for them.")
    if absent := [name for name in wanted if name not in found]:
        spare = sorted(set(table.names).difference(found.values()))
        listed = ", ".join(_with_hint(name, spare) for name in absent[:_LISTED])
        rest = f" and {len(absent) - _LISTED:,} more" if len(absent) > _LISTED else ""
        raise TableError(f"The table lacks {count(len(absent), 'column')}: {listed}{rest}.")
    return found


def _with_hint(name: str, spare: Sequence[str]) -> str:
    close = nearest_name(name, spare)
    return f"{quote(name)} (is it {quote(close)}?)" if close else quote(name)


def _by_position(table: Table, first: Batch, schema: Schema) -> dict[str, str]:
    names = list(table.names)
    target = schema.target.name if schema.target else None
    without_target = [name for name in schema.layout if name != target]
    while len(names) > len(schema.layout) and not first.cells[names[-1]].count():
        names.pop()
    for layout in (schema.layout, without_target):
        if len(names) == len(layout):
            return dict(zip(layout, names, strict=True))
    either = f", or {len(without_target)} without the target" if target else ""
    raise TableError(
        f"Without names on both sides, columns are matched by position, but the table has "
        f"{len(names)} and the model needs {len(schema.layout)}{either}."
    )
