"""Columns to finite numeric features, by rules learned from the training rows alone.

Features keep their own units: scale and skew are the metric's business.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kstarnn._auto.encoding.codes import Coder, Codes
from kstarnn._auto.examples import Examples
from kstarnn._auto.metric.warp import PIECES
from kstarnn._columns.column import Column
from kstarnn._columns.kinds import DATE, LABELED, NUMBER, TIME_OF_DAY

# Each indicator costs a dimension, so only the commonest levels get one.
_MOST_INDICATORS = 16
_FEWEST_ROWS = 3
# Up to so many values, indicators or a warp can place each one without a code.
_FEW_LEVELS, _FEW_NUMBERS = 4, PIECES + 1
# In fewer rows, the neighbours that share a number tell more than its noisy code would.
_ROWS_TO_CODE_NUMBERS = 5000

LARGEST = 1e100
# Numbers are encoded in pieces of this many, which stay in the cache.
_CELLS_AT_ONCE = 1 << 15

_DAY = 86_400.0
_CYCLES = (_DAY, 7 * _DAY, 365.2425 * _DAY)


@dataclass(frozen=True)
class Numbers:
    """A column of numbers or times: its value, place in each cycle, absence and codes."""

    kind: str
    unit: float  # A typical magnitude. 0 drops the value.
    fill: float
    flags_missing: bool
    cycles: list[float]
    levels: np.ndarray  # The values that have codes, in units, rising.
    codes: np.ndarray  # (levels, codes)

    @property
    def width(self) -> int:
        return (self.unit > 0) + 2 * len(self.cycles) + self.flags_missing + self.codes.shape[1]

    def extras(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the features that follow the value itself."""
        for cycle in self.cycles:
            angle = 2 * np.pi * (values % cycle) / cycle
            # Rounded, so that one time of day or day of the week gives one value.
            waves = np.array([np.sin(angle), np.cos(angle)]).round(9)
            yield from np.where(np.isnan(values), 0.0, waves)
        if self.flags_missing:
            yield np.isnan(values)
        if self.codes.size:
            scaled = _in_units(values, self.fill, self.unit or 1.0)
            yield from (np.interp(scaled, self.levels, code, 0, 0) for code in self.codes.T)


@dataclass(frozen=True)
class Categories:
    """A column of categories. Missing is a level; an unseen level is zero in every feature."""

    levels: list[str | None]  # Commonest first.
    indicators: int
    codes: np.ndarray  # (levels, codes): shrunken mean targets

    @property
    def width(self) -> int:
        return self.indicators + self.codes.shape[1]

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {level: at for at, level in enumerate(self.levels)}

    @cached_property
    def _table(self) -> np.ndarray:
        """The features of each level, and last those of an unseen one."""
        table = np.zeros((len(self.levels) + 1, self.width))
        table[:-1] = np.hstack([np.eye(len(self.levels), self.indicators), self.codes])
        if self.indicators == 1 and len(self.levels) == 2:
            table[-1, 0] = 0.5  # Unseen lies between the two.
        return table

    def features(self, column: Column) -> np.ndarray:
        return self._table[column.positions(self._places, self._places.get(None, -1))]


Encoder = Numbers | Categories


class Encoding:
    """An encoder for each column, arranged so that a row costs few calls however wide it is."""

    def __init__(self, encoders: Sequence[Encoder]) -> None:
        self.encoders = list(encoders)
        self.starts = np.cumsum([0, *(encoder.width for encoder in encoders)]).tolist()
        numbers = {at: one for at, one in enumerate(encoders) if isinstance(one, Numbers)}
        self._scaled = [at for at, one in numbers.items() if one.unit > 0]
        self._places = np.array([self.starts[at] for at in self._scaled], np.intp)
        self._fills = np.array([[numbers[at].fill] for at in self._scaled])
        self._units = np.array([[numbers[at].unit] for at in self._scaled])
        scaled = set(self._scaled)
        self._others = [at for at, one in enumerate(encoders) if one.width > (at in scaled)]

    @property
    def width(self) -> int:
        """A table with nothing usable gets one feature of zeros."""
        return max(self.starts[-1], 1)

    @cached_property
    def owners(self) -> np.ndarray:
        """The column of each feature."""
        owners = np.repeat(np.arange(len(self.encoders)), np.diff(self.starts))
        return owners if owners.size else np.zeros(1, int)

    @cached_property
    def is_code(self) -> np.ndarray:
        """For each feature, whether it was learned from the targets."""
        firsts = np.array(self.starts[1:]) - [one.codes.shape[1] for one in self.encoders]
        return np.arange(self.width) >= firsts[self.owners]

    @property
    def dates(self) -> list[int]:
        """The features that are dates themselves."""
        pairs = zip(self.starts, self.encoders, strict=False)
        return [
            at for at, one in pairs if isinstance(one, Numbers) and one.kind == DATE and one.unit
        ]

    def encode(self, columns: Sequence[Column]) -> np.ndarray:
        out = np.zeros((len(columns[0].values), self.width))
        step = max(256, _CELLS_AT_ONCE // max(1, len(self._scaled)))
        for start in range(0, len(out) if self._scaled else 0, step):
            values = np.array([columns[at].values[start : start + step] for at in self._scaled])
            out[start : start + step, self._places] = _in_units(values, self._fills, self._units).T
        for at in self._others:
            encoder, first = self.encoders[at], self.starts[at]
            if isinstance(encoder, Categories):
                out[:, first : self.starts[at + 1]] = encoder.features(columns[at])
                continue
            extras = encoder.extras(columns[at].values)
            for place, feature in enumerate(extras, first + (encoder.unit > 0)):
                out[:, place] = feature
        return out


def fit_encode(
    columns: Sequence[Column], examples: Examples, rng: np.random.Generator
) -> tuple[Encoding, np.ndarray]:
    """Learn an encoder for each column from `examples`, and encode every row.

    An example's codes come from other rows' targets. With its own target among them, a column
    of identifiers would look like a perfect predictor.
    """
    coder = Coder(examples, rng)
    fitted = [
        _fit_categories(column.take(examples.rows), coder)
        if column.kind in LABELED
        else _fit_numbers(column.kind, column.values[examples.rows], coder)
        for column in columns
    ]
    encoding = Encoding([encoder for encoder, _ in fitted])
    features = encoding.encode(columns)
    for end, (_, codes) in zip(encoding.starts[1:], fitted, strict=True):
        features[examples.rows, end - codes.shape[1] : end] = codes  # An encoder's last features.
    return encoding, features


def _fit_numbers(kind: str, values: np.ndarray, coder: Coder) -> tuple[Numbers, np.ndarray]:
    present = np.sort(values[~np.isnan(values)])
    flags_missing = 0 < len(present) < len(values)
    levels, codes = np.empty(0), Codes.none(0, len(values))
    if not len(present) or present[0] == present[-1]:
        return Numbers(kind, 0.0, 0.0, flags_missing, [], levels, codes.of_level), codes.held_out
    cycles = [cycle for cycle in _CYCLES if kind == DATE and _repeats(present, cycle)]
    cycles = [_DAY] if kind == TIME_OF_DAY else cycles
    unit, fill = _middle(np.abs(present[present != 0])), _middle(present)
    distinct = 1 + np.count_nonzero(present[1:] != present[:-1])
    recurring = _FEW_NUMBERS < distinct <= len(present) / _FEWEST_ROWS
    if kind == NUMBER and recurring and len(values) >= _ROWS_TO_CODE_NUMBERS:
        levels, found = np.unique(_in_units(values, fill, unit), return_inverse=True)
        codes = coder.for_numbers(found, len(levels))
    kept = slice(None if codes.of_level.size else 0)
    encoder = Numbers(kind, unit, fill, flags_missing, cycles, levels[kept], codes.of_level[kept])
    return encoder, codes.held_out


def _middle(values: np.ndarray) -> float:
    """Return a median that is one of the values, since the mean of two could overflow."""
    return float(np.quantile(values, 0.5, method="lower"))


def _in_units(values: np.ndarray, fill: float | np.ndarray, unit: float | np.ndarray) -> np.ndarray:
    """Keep within a range in which no later step overflows."""
    with np.errstate(over="ignore"):
        scaled = (np.where(np.isnan(values), fill, values) / unit).clip(-LARGEST, LARGEST)
    return np.where(np.abs(scaled) < 1 / LARGEST, 0.0, scaled)


def _repeats(seconds: np.ndarray, cycle: float) -> bool:
    """Whether the times go round the cycle more than once, and fall at different points of it."""
    return bool(np.ptp(seconds) > 1.5 * cycle and np.ptp(seconds % cycle) > cycle / 50)


def _fit_categories(column: Column, coder: Coder) -> tuple[Categories, np.ndarray]:
    pairs = zip([*column.labels, None], column.counts().tolist(), strict=True)
    counts = {level: rows for level, rows in pairs if rows}
    levels = sorted(counts, key=lambda level: (-counts[level], level is None, level))
    # In a handful of rows every level is rare, and all of them are needed.
    fewest = _FEWEST_ROWS if len(levels) > _MOST_INDICATORS else 1
    common = sum(counts[level] >= fewest for level in levels[:_MOST_INDICATORS])
    indicators = len(levels) - 1 if len(levels) <= 2 else common
    codes, held_out = Codes.none(len(levels), len(column.values))
    if len(levels) > _FEW_LEVELS:
        places: dict[Any, int] = {level: at for at, level in enumerate(levels)}
        found = column.positions(places, places.get(None, -1))
        codes, held_out = coder.for_categories(found, len(levels))
    kept = len(levels) if codes.size or len(levels) <= _MOST_INDICATORS else indicators
    return Categories(levels[:kept], indicators, codes[:kept]), held_out
