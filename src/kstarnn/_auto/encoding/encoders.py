"""Encoders that turn columns into finite numeric features.

Features keep their own units. Scale and skew are left to the kernel's warp.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.coordinates import read_coordinates

LARGEST = 1e100
"""No feature is larger, so that no later step overflows."""

_CELLS_AT_ONCE = 1 << 15  # Numbers are encoded in pieces that stay in the cache.


@dataclass(frozen=True)
class NumberEncoder:
    """Encodes a column of numbers or times.

    Its features are the value, a sine and a cosine for each cycle, a missing-value indicator,
    and target encodings, in that order. Any of them may be absent.
    """

    kind: str
    unit: float  # A typical magnitude, by which values are divided. 0 drops the value.
    fill: float  # Stands in for a missing value.
    indicates_missing: bool
    cycles: list[float]  # Their lengths in seconds.
    levels: np.ndarray  # The values that have a target encoding, in units, ascending.
    target_encoding: np.ndarray  # (levels, components)
    direction: int = 0  # 1 or -1 if predictions must rise or fall with the value.

    @property
    def n_features(self) -> int:
        n_derived = 2 * len(self.cycles) + self.indicates_missing + self.target_encoding.shape[1]
        return (self.unit > 0) + n_derived

    def derived_features(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the features that follow the value itself."""
        for cycle in self.cycles:
            angle = 2 * np.pi * (values % cycle) / cycle
            # Rounded, so that one time of day or day of the week gives one value.
            waves = np.array([np.sin(angle), np.cos(angle)]).round(9)
            yield from np.where(np.isnan(values), 0.0, waves)
        if self.indicates_missing:
            yield np.isnan(values)
        if self.target_encoding.size:
            scaled = in_units(values, self.fill, self.unit or 1.0)
            for component in self.target_encoding.T:
                yield np.interp(scaled, self.levels, component, 0, 0)


@dataclass(frozen=True)
class CategoryEncoder:
    """Encodes a column of categories: one-hot for the commonest levels, then target encodings.

    Missing is a level of its own, None. An unseen level is zero in every feature.

    If the labels are pairs of coordinates, the two numbers are the last features. They are
    measured from `center`, where any other cell is taken to lie, and there is no target encoding.
    """

    levels: list[str | None]  # Commonest first.
    n_one_hot: int
    target_encoding: np.ndarray  # (levels, components)
    center: tuple[float, ...] = ()  # The median coordinates, or empty for other labels.

    @property
    def n_features(self) -> int:
        return self.n_one_hot + len(self.center) + self.target_encoding.shape[1]

    def encode(self, column: Column) -> np.ndarray:
        features = self._table[column.positions(self._positions, self._positions.get(None, -1))]
        if not self.center:
            return features
        offsets = np.nan_to_num(read_coordinates([*column.labels, ""]) - self.center)
        return np.hstack([features, offsets[column.values]])

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {level: position for position, level in enumerate(self.levels)}

    @cached_property
    def _table(self) -> np.ndarray:
        """The features of each level, and last those of an unseen one."""
        table = np.zeros((len(self.levels) + 1, self.n_features - len(self.center)))
        table[:-1] = np.hstack([np.eye(len(self.levels), self.n_one_hot), self.target_encoding])
        if self.n_one_hot == 1 and len(self.levels) == 2:
            table[-1, 0] = 0.5  # Two levels share one feature, so an unseen one lies between them.
        return table


Encoder = NumberEncoder | CategoryEncoder


class Encoding:
    """An encoder for each column, arranged so that a row costs few calls however wide it is."""

    def __init__(self, encoders: Sequence[Encoder]) -> None:
        self.encoders = list(encoders)
        self.starts = np.cumsum([0, *(encoder.n_features for encoder in encoders)]).tolist()
        scaled = {
            column: encoder
            for column, encoder in enumerate(encoders)
            if isinstance(encoder, NumberEncoder) and encoder.unit > 0
        }
        # The plain values of all numeric columns are encoded together.
        self._scaled_columns = list(scaled)
        self._scaled_features = np.array([self.starts[column] for column in scaled], np.intp)
        self._fills = np.array([[encoder.fill] for encoder in scaled.values()])
        self._units = np.array([[encoder.unit] for encoder in scaled.values()])
        self._other_columns = [
            column
            for column, encoder in enumerate(encoders)
            if encoder.n_features > (column in scaled)
        ]

    @property
    def n_features(self) -> int:
        """A table with nothing usable gets one feature of zeros."""
        return max(self.starts[-1], 1)

    @cached_property
    def column_of_feature(self) -> np.ndarray:
        columns = np.repeat(np.arange(len(self.encoders)), np.diff(self.starts))
        return columns if columns.size else np.zeros(1, int)

    @cached_property
    def is_target_encoded(self) -> np.ndarray:
        """For each feature, whether it was learned from the targets."""
        counts = [encoder.target_encoding.shape[1] for encoder in self.encoders]
        firsts = np.array(self.starts[1:]) - counts
        return np.arange(self.n_features) >= firsts[self.column_of_feature]

    @cached_property
    def is_categorical(self) -> np.ndarray:
        """For each feature, whether it comes from a column of categories or text."""
        of_columns = np.array([isinstance(encoder, CategoryEncoder) for encoder in self.encoders])
        return of_columns[self.column_of_feature]

    @cached_property
    def directions(self) -> dict[int, int]:
        """The direction, 1 or -1, of each feature that has a monotonic constraint."""
        return {
            self.starts[column]: encoder.direction
            for column, encoder in enumerate(self.encoders)
            if isinstance(encoder, NumberEncoder) and encoder.direction
        }

    def encode(self, columns: Sequence[Column]) -> np.ndarray:
        features = np.zeros((len(columns[0].values), self.n_features))
        if self._scaled_columns:
            step = max(256, _CELLS_AT_ONCE // len(self._scaled_columns))
            for start in range(0, len(features), step):
                rows = slice(start, start + step)
                values = np.array([columns[column].values[rows] for column in self._scaled_columns])
                features[rows, self._scaled_features] = in_units(values, self._fills, self._units).T
        for column in self._other_columns:
            encoder = self.encoders[column]
            first = self.starts[column]
            if isinstance(encoder, CategoryEncoder):
                features[:, first : self.starts[column + 1]] = encoder.encode(columns[column])
            else:
                derived = encoder.derived_features(columns[column].values)
                for position, feature in enumerate(derived, first + (encoder.unit > 0)):
                    features[:, position] = feature
        return features


def in_units(values: np.ndarray, fill: float | np.ndarray, unit: float | np.ndarray) -> np.ndarray:
    """Fill the gaps, divide by the unit, and keep within a range where nothing later overflows."""
    with np.errstate(over="ignore"):
        scaled = (np.where(np.isnan(values), fill, values) / unit).clip(-LARGEST, LARGEST)
    return np.where(np.abs(scaled) < 1 / LARGEST, 0.0, scaled)
