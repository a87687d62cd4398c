"""The cells of a model's training rows, to show beside a query's or to test a condition on.

A model from `kstarnn fit` keeps them as they were typed. For one that was fitted in Python, they
are recovered from the model's own features.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from kstarnn._auto.comparables.decoding import Decoder
from kstarnn._columns.cells import MISSING, as_text, tidy
from kstarnn._columns.convert import Converter
from kstarnn._columns.kinds import (
    BOOLEAN,
    DATE,
    DURATION,
    NUMBER,
    TEXT,
    TIME_OF_DAY,
    ColumnSpec,
    Dialect,
)
from kstarnn._estimators.fitted_state import PlainFittedState, fitted_state
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.queries import QueryRows


class TrainingCells:
    def __init__(self, model: TableModel) -> None:
        self._model = model
        self._state = fitted_state(model.estimator)
        self._parsed: dict[str, tuple[ColumnSpec, pl.Series]] = {}

    @property
    def names(self) -> list[str]:
        typed_rows = self._model.typed_rows
        return typed_rows.names if typed_rows else self._model.feature_names

    def row(self, row: int) -> dict[str, str]:
        """Return the text of one row's cells, by column."""
        if typed_rows := self._model.typed_rows:
            return typed_rows.row(row)
        rows = np.array([row])
        return {name: self._recovered(at, rows)[0] for at, name in enumerate(self.names)}

    def parsed(self, name: str) -> tuple[ColumnSpec, pl.Series]:
        """Return how a column is read, and its value in every training row."""
        if name not in self._parsed:
            cells = pl.Series(name, self._texts(name), dtype=pl.String)
            spec = self._spec(cells)
            self._parsed[name] = spec, parse_cells(spec, cells)
        return self._parsed[name]

    def _texts(self, name: str) -> list[str]:
        position = self.names.index(name)
        if not (typed_rows := self._model.typed_rows):
            return self._recovered(position, np.arange(len(self._state.training)))
        ends = np.flatnonzero(typed_rows.text == 0)
        starts = np.append(0, ends[:-1] + 1)
        spans = np.column_stack([starts, ends])[position :: len(self.names)].tolist()
        text = typed_rows.text.tobytes()
        return [text[start:end].decode(errors="replace") for start, end in spans]

    def _spec(self, cells: pl.Series) -> ColumnSpec:
        """A column that the model does not use has no description, and is numbers or else text."""
        schema = self._model.schema
        for spec in (*schema.columns, schema.target, schema.weight, schema.exposure):
            if spec and spec.name == cells.name:
                if spec.kind == NUMBER and not self._model.typed_rows:
                    return replace(spec, style="point")
                return spec
        present = tidy(cells, MISSING).drop_nulls()
        is_numeric = not present.cast(pl.Float64, strict=False).has_nulls()
        return (
            ColumnSpec(cells.name, NUMBER, "point") if is_numeric else ColumnSpec(cells.name, TEXT)
        )

    def _recovered(self, column: int, rows: np.ndarray) -> list[str]:
        if isinstance(self._state, PlainFittedState):
            points = self._points[rows][:, [column]]
            values = (points.toarray() if sparse.issparse(points) else points)[:, 0].tolist()
        else:
            values = self._decoder.values(column, rows)
        kind = self._model.schema.columns[column].kind
        return [_value_as_text(value, kind) for value in values]

    @cached_property
    def _points(self) -> Any:
        assert isinstance(self._state, PlainFittedState)
        return self._state.indexed.points

    @cached_property
    def _decoder(self) -> Decoder:
        source: Any = self._state.source
        return Decoder(source.model)


def parse_cells(spec: ColumnSpec, cells: pl.Series) -> pl.Series:
    """Parse text as the column's cells are parsed. What cannot be read becomes null."""
    converter = Converter([spec], Dialect(), lambda _: None)
    lines = pl.int_range(1, len(cells) + 1, eager=True)
    return converter.convert(cells.alias(spec.name).to_frame(), lines).to_series()


def differing_columns(query: QueryRows, cells: dict[str, str], names: Sequence[str]) -> list[str]:
    """Return those of `names` in which a training row's `cells` differ from a single query's."""
    typed = query.first_cells()
    # The two tables may write one value differently, so the query's parsed value counts too.
    return [
        name
        for name in names
        if _normalized(cells[name]) != _normalized(typed[name])
        and _normalized(cells[name]) != _normalized(as_text(query.values[name])[0])
    ]


def _normalized(cell: str | None) -> str:
    """Normalise a cell's text for comparison, so that 3.0 equals 3 and TRUE equals true."""
    text = (cell or "").strip().casefold()
    with suppress(ValueError):
        return repr(float(text)) if "." in text or text[:1] != "0" or text == "0" else text
    return text


def _value_as_text(value: float | str | None, kind: str) -> str:
    """Write a recovered value. Dates, times and durations are held as seconds."""
    if isinstance(value, str):
        return value
    if value is None or np.isnan(value):
        return ""
    if kind == BOOLEAN:
        return "true" if round(value) else "false"
    if kind == DATE:
        moment = datetime(1970, 1, 1) + timedelta(seconds=round(value))
        return moment.isoformat(" ").removesuffix(" 00:00:00")
    if kind in (TIME_OF_DAY, DURATION):
        minutes, seconds = divmod(round(abs(value)), 60)
        return f"{'-' * (value < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    # Dividing by the unit and multiplying again may have changed the last digits.
    return f"{value:.14g}"
