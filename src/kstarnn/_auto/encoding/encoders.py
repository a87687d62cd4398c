"""Columns to finite numeric features, by rules learned from the training rows alone.

Features keep their own units: scale and skew are the metric's business.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kstarnn._auto.encoding.codes import Coder, Codes
from kstarnn._auto.examples import Examples
from kstarnn._auto.metric.warp import PIECES
from kstarnn._columns.frames import Column, as_numbers, as_text
from kstarnn._columns.kinds import CATEGORY, DATE, NUMBER

# Each indicator costs a dimension, so only the commonest levels get one.
_MOST_INDICATORS = 16
_FEWEST_ROWS = 3
# Up to so many values, indicators or a warp can place each one without a code.
_FEW_LEVELS, _FEW_NUMBERS = 4, PIECES + 1
# In fewer rows, the neighbours that share a number tell more than its noisy code would.
_ROWS_TO_CODE_NUMBERS = 5000

LARGEST = 1e100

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

    def features(self, column: Column, name: str) -> Iterator[np.ndarray]:
        values = as_numbers(column, self.kind, name)
        missing = np.isnan(values)
        scaled = _in_units(values, self.fill, self.unit or 1.0)
        if self.unit > 0:
            yield scaled
        for cycle in self.cycles:
            angle = 2 * np.pi * (values % cycle) / cycle
            # Rounded, so that one time of day or day of the week gives one value.
            yield from (np.nan_to_num(wave(angle)).round(9) for wave in (np.sin, np.cos))
        if self.flags_missing:
            yield missing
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

    def features(self, column: Column, name: str) -> Iterator[np.ndarray]:
        found = _positions(self.levels, as_text(column))
        if self.indicators == 1 and len(self.levels) == 2:
            yield np.where(found < 0, 0.5, found == 0)  # Unseen lies between the two.
        else:
            yield from (found == level for level in range(self.indicators))
        yield from (np.where(found < 0, 0.0, code[found]) for code in self.codes.T)


Encoder = Numbers | Categories


def encode(
    encoders: Sequence[Encoder], columns: Sequence[Column], names: Sequence[str]
) -> np.ndarray:
    """Return the features of every row. A table with nothing usable gets one of zeros."""
    width = sum(encoder.width for encoder in encoders)
    out, at = np.zeros((len(columns[0].values), max(width, 1))), 0
    for encoder, column, name in zip(encoders, columns, names, strict=True):
        for feature in encoder.features(column, name):
            out[:, at] = feature
            at += 1
    return out


def fit_encode(
    columns: Sequence[Column], names: Sequence[str], examples: Examples, rng: np.random.Generator
) -> tuple[list[Encoder], np.ndarray]:
    """Learn an encoder for each column from `examples`, and encode every row.

    An example's codes come from other rows' targets. With its own target among them, a column
    of identifiers would look like a perfect predictor.
    """
    encoders: list[Encoder] = []
    held_out: dict[int, np.ndarray] = {}
    coder, width = Coder(examples, rng), 0
    encoder: Encoder
    for column, name in zip(columns, names, strict=True):
        if column.kind == CATEGORY:
            encoder, codes = _fit_categories(column.values[examples.rows], coder)
        else:
            values = as_numbers(column, column.kind, name)[examples.rows]
            encoder, codes = _fit_numbers(column.kind, values, coder)
        encoders.append(encoder)
        width += encoder.width
        if codes.size:
            held_out[width - codes.shape[1]] = codes  # Codes are an encoder's last features.
    features = encode(encoders, columns, names)
    for start, codes in held_out.items():
        features[examples.rows, start : start + codes.shape[1]] = codes
    return encoders, features


def _fit_numbers(kind: str, values: np.ndarray, coder: Coder) -> tuple[Numbers, np.ndarray]:
    present = np.sort(values[~np.isnan(values)])
    flags_missing = 0 < len(present) < len(values)
    levels, codes = np.empty(0), Codes.none(0, len(values))
    if not len(present) or present[0] == present[-1]:
        return Numbers(kind, 0.0, 0.0, flags_missing, [], levels, codes.of_level), codes.held_out
    cycles = [cycle for cycle in _CYCLES if kind == DATE and _repeats(present, cycle)]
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


def _in_units(values: np.ndarray, fill: float, unit: float) -> np.ndarray:
    """Keep within a range in which no later step overflows."""
    with np.errstate(over="ignore"):
        scaled = (np.where(np.isnan(values), fill, values) / unit).clip(-LARGEST, LARGEST)
    return np.where(np.abs(scaled) < 1 / LARGEST, 0.0, scaled)


def _repeats(seconds: np.ndarray, cycle: float) -> bool:
    """Whether the times go round the cycle more than once, and fall at different points of it."""
    return bool(np.ptp(seconds) > 1.5 * cycle and np.ptp(seconds % cycle) > cycle / 50)


def _fit_categories(cells: np.ndarray, coder: Coder) -> tuple[Categories, np.ndarray]:
    counts = Counter(cells.tolist())
    levels = sorted(counts, key=lambda level: (-counts[level], level is None, level))
    # In a handful of rows every level is rare, and all of them are needed.
    fewest = _FEWEST_ROWS if len(levels) > _MOST_INDICATORS else 1
    common = sum(counts[level] >= fewest for level in levels[:_MOST_INDICATORS])
    indicators = len(levels) - 1 if len(levels) <= 2 else common
    codes, held_out = Codes.none(len(levels), len(cells))
    if len(levels) > _FEW_LEVELS:
        codes, held_out = coder.for_categories(_positions(levels, cells), len(levels))
    kept = len(levels) if codes.size or len(levels) <= _MOST_INDICATORS else indicators
    return Categories(levels[:kept], indicators, codes[:kept]), held_out


def _positions(levels: list[str | None], cells: np.ndarray) -> np.ndarray:
    lookup = {level: at for at, level in enumerate(levels)}
    return np.fromiter((lookup.get(cell, -1) for cell in cells), np.intp, len(cells))
