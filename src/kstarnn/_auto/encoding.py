"""Columns to finite numeric features, by rules learned from the training rows alone.

Features keep their own units: scale and skew are the metric's business.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kstarnn._auto.columns import TEXT, TIME, Column, as_numbers, as_text
from kstarnn._auto.examples import Examples

# Each indicator costs a dimension, so only the commonest levels get one.
_MOST_INDICATORS = 16
_FEWEST_ROWS = 3
# A level's mean target counts this many imaginary rows at the overall mean.
_PRIOR_ROWS = 10.0
_MOST_CODES = 3
_CODE_FOLDS = 10
# A code is kept when it predicts rows that it has not seen by this many standard errors.
_SIGNIFICANT = 2.5

_DAY = 86_400.0
_CYCLES = (_DAY, 7 * _DAY, 365.2425 * _DAY)


@dataclass(frozen=True)
class Numbers:
    """A column of numbers or times: its value, its place in each cycle, and whether it is there."""

    kind: str
    unit: float  # The largest magnitude, so that no later step overflows. 0 drops the value.
    fill: float
    flags_missing: bool
    cycles: list[float]

    @property
    def width(self) -> int:
        return (self.unit > 0) + 2 * len(self.cycles) + self.flags_missing

    def features(self, column: Column, name: str) -> Iterator[np.ndarray]:
        values = as_numbers(column, self.kind, name)
        missing = np.isnan(values)
        if self.unit > 0:
            with np.errstate(over="ignore"):
                scaled = np.where(missing, self.fill, values) / self.unit
            yield scaled.clip(-1e100, 1e100)
        for cycle in self.cycles:
            angle = 2 * np.pi * (values % cycle) / cycle
            # Rounded, so that one time of day or day of the week gives one value.
            yield from (np.nan_to_num(wave(angle)).round(9) for wave in (np.sin, np.cos))
        if self.flags_missing:
            yield missing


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
    coder = None
    for column, name in zip(columns, names, strict=True):
        if column.kind != TEXT:
            values = as_numbers(column, column.kind, name)[examples.rows]
            encoders.append(_fit_numbers(column.kind, values))
            continue
        coder = coder or _Coder(examples, rng)
        encoder, codes = _fit_categories(column.values[examples.rows], coder)
        held_out[sum(one.width for one in encoders) + encoder.indicators] = codes
        encoders.append(encoder)
    features = encode(encoders, columns, names)
    for start, codes in held_out.items():
        features[examples.rows, start : start + codes.shape[1]] = codes
    return encoders, features


def _fit_numbers(kind: str, values: np.ndarray) -> Numbers:
    present = values[~np.isnan(values)]
    flags_missing = 0 < len(present) < len(values)
    if not len(present) or present.min() == present.max():
        return Numbers(kind, 0.0, 0.0, flags_missing, [])
    cycles = [cycle for cycle in _CYCLES if kind == TIME and _repeats(present, cycle)]
    middle = float(np.quantile(present, 0.5, method="lower"))
    return Numbers(kind, float(np.abs(present).max()), middle, flags_missing, cycles)


def _repeats(seconds: np.ndarray, cycle: float) -> bool:
    """Whether the times go round the cycle more than once, and fall at different points of it."""
    return bool(np.ptp(seconds) > 1.5 * cycle and np.ptp(seconds % cycle) > cycle / 50)


def _fit_categories(cells: np.ndarray, coder: "_Coder") -> tuple[Categories, np.ndarray]:
    counts = Counter(cells.tolist())
    levels = sorted(counts, key=lambda level: (-counts[level], level is None, level))
    # In a handful of rows every level is rare, and all of them are needed.
    fewest = _FEWEST_ROWS if len(levels) > _MOST_INDICATORS else 1
    common = sum(counts[level] >= fewest for level in levels[:_MOST_INDICATORS])
    indicators = len(levels) - 1 if len(levels) <= 2 else common
    codes, held_out = coder.fit(_positions(levels, cells), len(levels))
    kept = len(levels) if codes.size or len(levels) <= _MOST_INDICATORS else indicators
    return Categories(levels[:kept], indicators, codes[:kept]), held_out


def _positions(levels: list[str | None], cells: np.ndarray) -> np.ndarray:
    lookup = {level: at for at, level in enumerate(levels)}
    return np.fromiter((lookup.get(cell, -1) for cell in cells), np.intp, len(cells))


class _Coder:
    """Places levels by their mean target, so that levels which behave alike lie together."""

    def __init__(self, examples: Examples, rng: np.random.Generator) -> None:
        self.weights = examples.weights
        self.scores = examples.main_directions(_MOST_CODES)
        self.folds = examples.split(_CODE_FOLDS, rng)

    def fit(self, found: np.ndarray, n_levels: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the codes of each level, and of each row without the targets of its fold."""
        if n_levels <= _FEWEST_ROWS + 1:
            return np.empty((n_levels, 0)), np.empty((len(found), 0))
        held_out = np.empty_like(self.scores)
        for fold in np.unique(self.folds):
            inside = self.folds == fold
            held_out[inside] = self._means(found, n_levels, self.weights * ~inside)[found[inside]]
        agreement = self.weights[:, None] * held_out * self.scores
        useful = agreement.sum(axis=0) > _SIGNIFICANT * np.linalg.norm(agreement, axis=0)
        return self._means(found, n_levels, self.weights)[:, useful], held_out[:, useful]

    def _means(self, found: np.ndarray, n_levels: int, weights: np.ndarray) -> np.ndarray:
        members = sparse.coo_array(
            (weights, (found, np.arange(len(found)))), (n_levels, len(found))
        )
        return (members @ self.scores) / (members.sum(axis=1)[:, None] + _PRIOR_ROWS)
