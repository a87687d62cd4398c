"""How each column was read in training, so that queries are read the same way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.compact_dates import (
    COMPACT,
    are_compact_dates,
    compact_seconds,
    describe_other_dates,
    may_be_other_dates,
)
from kstarnn._columns.coordinates import are_many_places
from kstarnn._columns.frames.parse import NOUNS, Warn, learn_text, read_text, warn_if_quantities
from kstarnn._columns.frames.read import Frame, as_categories, composed, is_row
from kstarnn._columns.frames.shift import FEWEST_ROWS, ReferenceDistribution, small_sample
from kstarnn._columns.identifiers import Evidence, advice_for_frame, identifier_evidence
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

# From this magnitude on, a float cannot hold every integer.
_INEXACT_FLOATS = 2.0**53


@dataclass(frozen=True)
class Reader:
    """Converts a column of queries to the form that it had in training."""

    spec: ColumnSpec
    reference: ReferenceDistribution = field(default_factory=ReferenceDistribution)
    # True if the training column was text that was parsed, with invalid cells read as missing.
    # Invalid cells in queries are then also read as missing, and are not an error.
    parsed: bool = False
    # True for a numeric identifier, which is read as missing so that nothing is learned from it.
    ignored: bool = False

    @property
    def kind(self) -> str:
        """The kind of the columns that `read` returns."""
        return NUMBER if self.spec.kind in (BOOLEAN, DURATION) else self.spec.kind

    @property
    def identifies(self) -> bool:
        """Whether the column is an identifier, such as a name or a serial number."""
        if self.spec.kind == CATEGORY:
            return not self.spec.levels
        return self.kind == NUMBER and self.reference.is_unbounded

    @cached_property
    def _levels(self) -> LevelMatcher:
        return LevelMatcher(self.spec.levels, across_types=self.spec.has_current_rules)

    def read(self, frame: Frame, position: int, warn: Warn) -> Column:
        if self.spec.kind in LABELED:
            return self._labels(frame, position, warn)
        column = frame.column(position)
        if self.ignored:
            return _all_missing(column)
        kind = self.kind
        if column.kind == CATEGORY:
            column = read_text(column, self.spec, warn, strict=not self.parsed)
        if (column.kind, kind) == (NUMBER, DATE):
            column = self._from_compact_dates(column, warn)
        if column.kind != kind:
            # Some libraries, such as MAPIE, check that a model is fitted by predicting a row of
            # zeros, so that must not be an error.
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

    def _from_compact_dates(self, column: Column, warn: Warn) -> Column:
        """Read numbers such as 20240131 as dates, if training had such numbers or all are valid."""
        seconds = compact_seconds(column.values)
        if (is_invalid := np.isnan(seconds) & ~np.isnan(column.values)).any():
            if self.spec.unit != COMPACT:
                return column
            row = is_invalid.argmax()
            warn(
                f"Column {quote(self.spec.name)} holds dates such as 20240131, so numbers that are "
                f"not dates are read as missing, such as {column.values[row]:.15g} at row {row}."
            )
        return Column(DATE, seconds)

    def _labels(self, frame: Frame, position: int, warn: Warn) -> Column:
        column = frame.column(position, as_labels=True)
        if self.spec.has_current_rules and _exceeds_floats(column):
            if exact := frame.exact_labels(position):
                column = exact
            else:
                warn(
                    f"Column {quote(self.spec.name)} holds categories as floats, which cannot keep "
                    "every digit of such long integers. Read it as text or as the type Int64."
                )
        column = column if column.kind == CATEGORY else as_categories(column)
        if self.spec.has_current_rules:
            column = composed(column)
        labels = column.labels
        if self.spec.levels and not self.spec.legacy and not self._levels.known.issuperset(labels):
            labels = list(map(self._levels.spell, labels))
        return Column(self.spec.kind, column.values, labels)

    def _in_zone(self, column: Column, warn: Warn) -> Column:
        """Reconcile dates when only one of training and the queries has a time zone.

        The dates without a zone are taken as local times in the other's zone.
        """
        zone = self.spec.zone
        values = column.values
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

    def describe_shift(self, column: Column) -> str | None:
        """Describe how the column has shifted since training, or return None if it has not."""
        known = None
        if column.kind in LABELED:
            if not self.spec.levels:
                return None
            if self._levels.known.issuperset(column.labels) and -1 not in small_sample(
                column.values
            ):
                return None
            known = np.fromiter(map(self._levels.known.__contains__, column.labels), bool)
        return self.reference.describe_shift(column, known)


def _finite(column: Column, name: str) -> Column:
    if np.count_nonzero(infinite := np.isinf(column.values)):
        raise ValueError(
            f"Column {quote(name)} is infinite at row {infinite.argmax()}. "
            "Replace infinity with a finite number, or with NaN for a missing value."
        )
    return column


def _all_missing(column: Column) -> Column:
    return Column(NUMBER, np.full(len(column.values), np.nan))


def _exceeds_floats(column: Column) -> bool:
    return column.kind == NUMBER and bool((np.abs(column.values) >= _INEXACT_FLOATS).any())


def _learn(frame: Frame, position: int, warn: Warn) -> tuple[Reader, Column]:
    column = frame.column(position)
    name = frame.name(position)
    if _exceeds_floats(column) and (exact := frame.exact_labels(position)):
        # Integers of which floats would merge many are keys, and not measurements.
        n_distinct_floats = len(np.unique(column.values[~np.isnan(column.values)]))
        if n_distinct_floats < 0.9 * len(exact.labels):
            return _learn_labels(exact, name)
    if column.kind == NUMBER and are_compact_dates(name, column.values):
        if not frame.declares_floats(position):
            return _learn_compact_dates(column, name, warn)
    elif column.kind == NUMBER and may_be_other_dates(name, column.values):
        warn(describe_other_dates(quote(name)))
    if column.kind != CATEGORY:
        spec = _describe(_finite(column, name), name)
        return Reader(spec, ReferenceDistribution.of_quantities(column)), column
    column = composed(column)
    if frame.declares_categories(position):
        warn_if_quantities(column, name, warn)
    elif parsed := learn_text(column, name, warn):
        spec, quantities = parsed
        return Reader(
            spec, ReferenceDistribution.of_quantities(quantities), parsed=True
        ), quantities
    return _learn_labels(column, name)


def _learn_compact_dates(column: Column, name: str, warn: Warn) -> tuple[Reader, Column]:
    example = np.nanquantile(column.values, 0.5, method="lower")
    warn(
        f"Column {quote(name)} is read as dates with the year first, such as "
        f"{example:.0f}. If that is wrong, give it the type Float64."
    )
    dates = Column(DATE, compact_seconds(column.values))
    spec = replace(_describe(dates, name), unit=COMPACT)
    reader = Reader(spec, ReferenceDistribution.of_quantities(dates), parsed=True)
    return reader, reader._from_compact_dates(column, warn)


def _learn_labels(column: Column, name: str) -> tuple[Reader, Column]:
    counts = column.counts()
    n_present = int(counts[:-1].sum())
    if is_free_text(column.labels, n_present) or are_many_places(column.labels):
        return Reader(ColumnSpec(name, TEXT)), column._replace(kind=TEXT)
    levels = () if are_identifiers(len(column.labels), n_present) else tuple(sorted(column.labels))
    return Reader(
        ColumnSpec(name, CATEGORY, levels=levels), ReferenceDistribution.of_labels(counts)
    ), column


def _describe(column: Column, name: str) -> ColumnSpec:
    """Build the spec of an already typed column, so that it can later be parsed from a file."""
    sample = column.values[:: 1 + len(column.values) // 1000]
    sample = sample[np.abs(sample) > 0]
    sample = np.sort(np.abs(sample) if column.kind == NUMBER else sample)
    median = float(sample[len(sample) // 2]) if len(sample) else 0.0
    if column.kind != DATE:
        return ColumnSpec(name, column.kind, typical=median)
    century = int(np.clip(1970 + median / (365.2425 * 86_400) - 50, 1, 9900))
    return ColumnSpec(name, DATE, century=century, zone=column.zone)


@dataclass(frozen=True)
class FrameSchema:
    """A reader for each column. `named` is false if training was an array."""

    readers: Sequence[Reader]
    named: bool

    @classmethod
    def learn(cls, frame: Frame, warn: Warn) -> tuple["FrameSchema", list[Column]]:
        learned = [_learn(frame, position, warn) for position in range(frame.width)]
        readers = [reader for reader, _ in learned]
        return cls(readers, frame.names is not None), [column for _, column in learned]

    def without_identifiers(
        self, frame: Frame, columns: Sequence[Column], warn: Warn
    ) -> tuple["FrameSchema", list[Column]]:
        """Ignore the integer columns that are named as identifiers, and warn of other suspects.

        A model would learn the order of the rows from them, which says nothing of new rows. A
        column is never ignored for its values alone, since 1, 2, 3 ... may as well be a time.
        """
        readers = list(self.readers)
        kept = list(columns)
        suspects = {
            position: evidence
            for position, (name, column) in enumerate(zip(self.names, columns, strict=True))
            if self.named and column.kind == NUMBER and len(columns) > 1
            if (evidence := identifier_evidence(name, column.values))
        }
        for position, evidence in suspects.items():
            reader = readers[position]
            name = quote(reader.spec.name)
            is_identifier = evidence is Evidence.NAME and not frame.declares_floats(position)
            if is_identifier and len(suspects) < len(columns):
                warn(
                    f"Column {name} {evidence.value}, so it is ignored. To use it, name it for "
                    "what it measures."
                )
                readers[position] = Reader(reader.spec, parsed=True, ignored=True)
                kept[position] = _all_missing(kept[position])
            else:
                warn(advice_for_frame(name, evidence))
        return replace(self, readers=readers), kept

    @property
    def specs(self) -> list[ColumnSpec]:
        return [reader.spec for reader in self.readers]

    @cached_property
    def names(self) -> list[str]:
        return [reader.spec.name for reader in self.readers]

    def open(self, X: Any) -> Frame:
        """Return queries as a frame. They may also be one row, as a dict."""
        if is_row(X):
            values = row_values(self.names if self.named else None, X)
            X = dict(zip(self.names, values, strict=True))
        return Frame(X)

    def matches(self, frame: Frame) -> bool:
        """Return whether the frame has the training names, in any order.

        If training had no names, it must be an array of the same width.
        """
        if self.named:
            return frame.names == self.names or bool(order_by_name(self.names, frame.names or []))
        return frame.names is None and frame.width == len(self.readers)

    def read(self, frame: Frame, warn: Warn) -> list[Column]:
        """Read a frame of the right width, and warn of columns that are unlike training."""
        order = column_order(self.names if self.named else None, frame.names, warn)
        pairs = zip(self.readers, order or range(frame.width), strict=True)
        columns = [reader.read(frame, position, warn) for reader, position in pairs]
        if len(columns[0].values) >= FEWEST_ROWS:
            self._warn_of_shifts(columns, warn)
        return columns

    def _warn_of_shifts(self, columns: list[Column], warn: Warn) -> None:
        names_by_shift: dict[str, list[str]] = {}
        for reader, column in zip(self.readers, columns, strict=True):
            if shift := reader.describe_shift(column):
                names_by_shift.setdefault(shift, []).append(quote(reader.spec.name))
        for shift, names in names_by_shift.items():
            warn(f"Most values of column {some(names)} are {shift}.")

    def widened(self, columns: Sequence[Column]) -> "FrameSchema":
        """Return the schema, extended to cover these additional training rows."""
        readers = [
            reader
            if column.kind in LABELED
            else replace(reader, reference=reader.reference.widened(column))
            for reader, column in zip(self.readers, columns, strict=True)
        ]
        return replace(self, readers=readers)

    def to_json(self) -> dict[str, Any]:
        readers = [
            {
                "spec": reader.spec.to_json(),
                "usual": list(reader.reference),
                "parsed": reader.parsed,
                "ignored": reader.ignored,
            }
            for reader in self.readers
        ]
        return {"readers": readers, "named": self.named}

    @classmethod
    def from_json(cls, data: Any) -> "FrameSchema":
        readers = [
            Reader(
                ColumnSpec.from_json(entry["spec"]),
                ReferenceDistribution(*map(float, entry["usual"])),
                entry["parsed"],
                bool(entry.get("ignored")),
            )
            for entry in data["readers"]
        ]
        for reader in readers:
            if not (
                0 < reader.reference.unseen_rate <= 1 and 0 < reader.reference.missing_rate <= 1
            ):
                raise ValueError("not the description of a frame")
        return cls(readers, bool(data["named"]))


def row_values(trained: Sequence[str] | None, row: Mapping[Any, Any]) -> list[Any]:
    """Return the values of one row, which is given by name, in the order of training."""
    if trained is None:
        raise ValueError(
            "X is a dict, but the model was fitted without column names. Give the row as a list "
            "inside a list."
        )
    values = {str(name): value for name, value in row.items()}
    if absent := [quote(name) for name in trained if name not in values]:
        raise ValueError(f"The row lacks {some(absent)}. Give every column that `fit` was given.")
    if unknown := sorted(values.keys() - set(trained)):
        raise ValueError(f"The row has {some(map(quote, unknown))}, which `fit` was not given.")
    for name, value in values.items():
        if not isinstance(value, str) and hasattr(value, "__len__"):
            raise TypeError(
                f"A dict is one row, but {quote(name)} holds a {type(value).__name__}. Put several "
                "rows in a data frame."
            )
    return [values[name] for name in trained]


def in_named_order(X: Any, trained: Sequence[str] | None) -> Any:
    """Return valid queries with their columns in the order of training, and a dict as one row."""
    if is_row(X):
        return [row_values(trained or list(map(str, X)), X)]
    frame = nw.from_native(X, pass_through=True, eager_only=True)
    if trained and isinstance(frame, nw.DataFrame) and order_by_name(trained, frame.columns):
        return frame.select(trained).to_native()
    return X


def order_by_name(trained: Sequence[str], given: Sequence[Any]) -> list[int] | None:
    """Return the position of each training name among those given, if the two are the same set."""
    position_of = {name: position for position, name in enumerate(given)}
    if len(position_of) == len(given) == len(trained) and position_of.keys() == set(trained):
        return [position_of[name] for name in trained]
    return None


def column_order(
    trained: list[str] | None, given: list[Any] | None, warn: Warn
) -> list[int] | None:
    """Match columns to the training columns by name.

    Returns the position of each training column among the given ones, or None if the columns should
    be used in their present order. scikit-learn checks only names that are strings, so a mismatch
    of other names is reported here.
    """
    if not (trained and given) or (names := list(map(str, given))) == trained:
        return None
    if order := order_by_name(trained, names):
        return order
    if not isinstance(given[0], str) and given != list(range(len(given))):
        warn(
            f"The columns are named {some(names)}, but were {some(trained)} in training, so they "
            "are matched by position. Give them the same names."
        )
    return None
