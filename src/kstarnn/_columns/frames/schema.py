"""How each column was read in training, so that queries are read the same way."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.frames.parse import NOUNS, Warn, doubt_categories, learn_text, read_text
from kstarnn._columns.frames.read import Frame, as_categories
from kstarnn._columns.frames.usual import FEWEST_ROWS, Usual, glance
from kstarnn._columns.kinds import (
    BOOLEAN,
    CATEGORY,
    DATE,
    DURATION,
    LABELED,
    NUMBER,
    TEXT,
    ColumnSpec,
)
from kstarnn._columns.labels import LevelMatcher, are_identifiers, is_free_text
from kstarnn._columns.messages import quote, some
from kstarnn._columns.zones import local_offsets, offsets


@dataclass(frozen=True)
class Reader:
    """Brings a column of queries to the form that it had in training."""

    spec: ColumnSpec
    usual: Usual = field(default_factory=Usual)
    # Training parsed text, with what did not fit as missing. Queries then get the same patience.
    parsed: bool = False

    @property
    def kind(self) -> str:
        """The kind of the columns that `read` returns."""
        return NUMBER if self.spec.kind in (BOOLEAN, DURATION) else self.spec.kind

    @property
    def identifies(self) -> bool:
        """Whether training had a name or a serial number for nearly every row."""
        if self.spec.kind == CATEGORY:
            return not self.spec.levels
        return self.kind == NUMBER and self.usual.is_unbounded

    @cached_property
    def _levels(self) -> LevelMatcher:
        return LevelMatcher(self.spec.levels)

    def read(self, frame: Frame, at: int, warn: Warn) -> Column:
        if self.spec.kind in LABELED:
            return self._labels(frame.column(at, as_labels=True))
        column, kind = frame.column(at), self.kind
        if column.kind == CATEGORY:
            column = read_text(column, self.spec, warn, strict=not self.parsed)
        if column.kind != kind:
            # MAPIE, for one, tells a fitted model by predicting a row of zeros.
            if column.kind == NUMBER and (column.values == 0).all():
                name = quote(self.spec.name)
                warn(f"Column {name} held {NOUNS[kind]} in training, so 0 is read as missing.")
                return Column(kind, np.full(len(column.values), np.nan))
            if not np.isnan(column.values).all():
                raise ValueError(
                    f"Column {quote(self.spec.name)} held {NOUNS[kind]} in training, but holds "
                    f"{NOUNS[column.kind]} here. Give it the type that it had in training."
                )
            return Column(kind, column.values)
        return self._in_zone(column, warn) if kind == DATE else _finite(column, self.spec.name)

    def _labels(self, column: Column) -> Column:
        column = column if column.kind == CATEGORY else as_categories(column)
        labels = column.labels
        if self.spec.levels and not self.spec.legacy and not self._levels.known.issuperset(labels):
            labels = list(map(self._levels.spell, labels))
        return Column(self.spec.kind, column.values, labels)

    def _in_zone(self, column: Column, warn: Warn) -> Column:
        """Where only one side has a zone, take both to be read from the same clocks."""
        zone, values = self.spec.zone, column.values
        if zone is None or bool(zone) == bool(column.zone) or np.isnan(values).all():
            return column
        name = quote(self.spec.name)
        if zone:
            warn(
                f"Column {name} had a time zone in training and has none here, so its times are "
                f"read as {zone}. Give them their zone."
            )
            return Column(DATE, values - local_offsets(values, zone), zone=zone)
        warn(
            f"Column {name} had no time zone in training, so its times are read as clocks in "
            f"{column.zone} show them. Convert them to the zone of training, and drop the zone."
        )
        return Column(DATE, values + offsets(values, column.zone))

    def complaint(self, column: Column) -> str | None:
        known = None
        if column.kind in LABELED:
            if not self.spec.levels:
                return None
            if self._levels.known.issuperset(column.labels) and -1 not in glance(column.values):
                return None
            known = np.fromiter(map(self._levels.known.__contains__, column.labels), bool)
        return self.usual.complaint(column, known)


def _finite(column: Column, name: str) -> Column:
    if np.count_nonzero(infinite := np.isinf(column.values)):
        raise ValueError(
            f"Column {quote(name)} is infinite at row {infinite.argmax()}. "
            "Replace infinity with a finite number, or with NaN for a missing value."
        )
    return column


def _learn(frame: Frame, at: int, warn: Warn) -> tuple[Reader, Column]:
    column, name = frame.column(at), frame.name(at)
    if column.kind != CATEGORY:
        spec = _describe(_finite(column, name), name)
        return Reader(spec, Usual.of_quantities(column)), column
    counts = column.counts()
    rows = int(counts[:-1].sum())
    if frame.declares_categories(at):
        doubt_categories(column, name, warn)
    elif parsed := learn_text(column, name, warn):
        return Reader(parsed[0], Usual.of_quantities(parsed[1]), parsed=True), parsed[1]
    if is_free_text(column.labels, rows):
        return Reader(ColumnSpec(name, TEXT)), column._replace(kind=TEXT)
    levels = () if are_identifiers(len(column.labels), rows) else tuple(sorted(column.labels))
    return Reader(ColumnSpec(name, CATEGORY, levels=levels), Usual.of_labels(counts)), column


def _describe(column: Column, name: str) -> ColumnSpec:
    """Describe typed values well enough to read a later file of them."""
    sample = column.values[:: 1 + len(column.values) // 1000]
    sample = sample[np.abs(sample) > 0]
    sample = np.sort(np.abs(sample) if column.kind == NUMBER else sample)
    middle = float(sample[len(sample) // 2]) if len(sample) else 0.0
    if column.kind != DATE:
        return ColumnSpec(name, column.kind, typical=middle)
    century = int(np.clip(1970 + middle / (365.2425 * 86_400) - 50, 1, 9900))
    return ColumnSpec(name, DATE, century=century, zone=column.zone)


@dataclass(frozen=True)
class FrameSchema:
    """A reader for each column. `named` is false if training was an array."""

    readers: Sequence[Reader]
    named: bool

    @classmethod
    def learn(cls, frame: Frame, warn: Warn) -> tuple["FrameSchema", list[Column]]:
        learned = [_learn(frame, at, warn) for at in range(frame.width)]
        readers = [reader for reader, _ in learned]
        return cls(readers, frame.names is not None), [column for _, column in learned]

    @property
    def specs(self) -> list[ColumnSpec]:
        return [reader.spec for reader in self.readers]

    @cached_property
    def names(self) -> list[str]:
        return [reader.spec.name for reader in self.readers]

    def matches(self, frame: Frame) -> bool:
        """Has the frame the very names of training, or is it an array like it?"""
        if self.named:
            return frame.names == self.names
        return frame.names is None and frame.width == len(self.readers)

    def read(self, frame: Frame, warn: Warn) -> list[Column]:
        """Read a frame of the right width, and warn of columns that are unlike training."""
        order = column_order(self.names if self.named else None, frame.names, warn)
        pairs = zip(self.readers, order or range(frame.width), strict=True)
        columns = [reader.read(frame, at, warn) for reader, at in pairs]
        if len(columns[0].values) >= FEWEST_ROWS:
            self._compare(columns, warn)
        return columns

    def _compare(self, columns: list[Column], warn: Warn) -> None:
        names: dict[str, list[str]] = {}
        for reader, column in zip(self.readers, columns, strict=True):
            if complaint := reader.complaint(column):
                names.setdefault(complaint, []).append(quote(reader.spec.name))
        for complaint, found in names.items():
            warn(f"Most values of column {some(found)} are {complaint}.")

    def widened(self, columns: Sequence[Column]) -> "FrameSchema":
        """Return the schema of a model that has grown by these rows."""
        readers = [
            one if column.kind in LABELED else replace(one, usual=one.usual.widened(column))
            for one, column in zip(self.readers, columns, strict=True)
        ]
        return replace(self, readers=readers)

    def to_json(self) -> dict[str, Any]:
        readers = [
            {"spec": one.spec.to_json(), "usual": list(one.usual), "parsed": one.parsed}
            for one in self.readers
        ]
        return {"readers": readers, "named": self.named}

    @classmethod
    def from_json(cls, data: Any) -> "FrameSchema":
        readers = [
            Reader(
                ColumnSpec.from_json(one["spec"]), Usual(*map(float, one["usual"])), one["parsed"]
            )
            for one in data["readers"]
        ]
        if not all(0 < share <= 1 for one in readers for share in one.usual[2:4]):
            raise ValueError("not the description of a frame")
        return cls(readers, bool(data["named"]))


def column_order(
    trained: list[str] | None, given: list[Any] | None, warn: Warn
) -> list[int] | None:
    """Find each training column among names that are not text, which scikit-learn ignores.

    Returns None where the columns are to be taken as they stand.
    """
    if not (trained and given) or isinstance(given[0], str):
        return None
    names = list(map(str, given))
    places = {name: at for at, name in enumerate(names)}
    if names == trained:
        return None
    if len(places) == len(names) and places.keys() == set(trained):
        return [places[name] for name in trained]
    if given != list(range(len(given))):
        warn(
            f"The columns are named {some(names)}, but were {some(trained)} in training, so they "
            "are matched by position. Give them the same names."
        )
    return None
