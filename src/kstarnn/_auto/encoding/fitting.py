"""Learning an encoder for each column from the training rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kstarnn._auto.dataset import Dataset
from kstarnn._auto.encoding.encoders import CategoryEncoder, Encoding, NumberEncoder, in_units
from kstarnn._auto.encoding.target import TargetEncoder, TargetEncoding
from kstarnn._auto.splines import PIECES
from kstarnn._columns.column import Column
from kstarnn._columns.coordinates import are_many_places, read_coordinates
from kstarnn._columns.kinds import DATE, LABELED, NUMBER, TIME_OF_DAY

FEW_LEVELS = 4
"""Up to so many levels, one-hot features say all that a target encoding could."""

_MOST_ONE_HOT = 16  # Each costs the kernel a dimension, so only the commonest levels get one.
_FEWEST_ROWS_OF_LEVEL = 3
# With fewer rows, the neighbors that share a number tell more than its noisy target encoding.
_ROWS_TO_ENCODE_NUMBERS = 5000

_DAY = 86_400.0
_CYCLES = (_DAY, 7 * _DAY, 365.2425 * _DAY)


def fit_encoding(
    columns: Sequence[Column], data: Dataset, monotone: Mapping[int, int], rng: np.random.Generator
) -> tuple[Encoding, np.ndarray]:
    """Return the encoding, and the training rows' features with cross-fitted target encodings."""
    target_encoder = TargetEncoder(data, rng)
    fitted = [
        _fit_categories(column.take(data.rows), target_encoder)
        if column.kind in LABELED
        else _fit_numbers(
            column.kind, column.values[data.rows], monotone.get(at, 0), target_encoder
        )
        for at, column in enumerate(columns)
    ]
    encoding = Encoding([encoder for encoder, _ in fitted])
    features = encoding.encode(columns)
    for end, (_, cross_fitted) in zip(encoding.starts[1:], fitted, strict=True):
        features[data.rows, end - cross_fitted.shape[1] : end] = cross_fitted
    return encoding, features


def count_levels(column: Column) -> dict[Any, int]:
    """Return the number of rows of each level that has any, commonest first."""
    pairs = zip([*column.labels, None], column.counts().tolist(), strict=True)
    counts = {level: count for level, count in pairs if count}
    order = sorted(counts, key=lambda level: (-counts[level], level is None, level))
    return {level: counts[level] for level in order}


def _fit_numbers(
    kind: str, values: np.ndarray, direction: int, target_encoder: TargetEncoder
) -> tuple[NumberEncoder, np.ndarray]:
    present = np.sort(values[~np.isnan(values)])
    indicates_missing = 0 < len(present) < len(values)
    levels = np.empty(0)
    encoded = TargetEncoding.none(0, len(values))
    if not len(present) or present[0] == present[-1]:
        constant = NumberEncoder(kind, 0.0, 0.0, indicates_missing, [], levels, encoded.of_level)
        return constant, encoded.cross_fitted

    unit = _lower_median(np.abs(present[present != 0]))
    fill = _lower_median(present)
    if direction:  # Neither a cycle nor a target encoding is monotone.
        plain = NumberEncoder(
            kind, unit, fill, indicates_missing, [], levels, encoded.of_level, direction
        )
        return plain, encoded.cross_fitted

    cycles = [_DAY] if kind == TIME_OF_DAY else []
    if kind == DATE:
        cycles = [cycle for cycle in _CYCLES if _spans_cycle(present, cycle)]

    # A spline can place each of a few values by itself.
    n_distinct = 1 + np.count_nonzero(present[1:] != present[:-1])
    recurring = PIECES + 1 < n_distinct <= len(present) / _FEWEST_ROWS_OF_LEVEL
    if kind == NUMBER and recurring and len(values) >= _ROWS_TO_ENCODE_NUMBERS:
        distinct, positions = np.unique(in_units(values, fill, unit), return_inverse=True)
        if (candidate := target_encoder.of_numbers(positions, len(distinct))).of_level.size:
            levels = distinct
            encoded = candidate
    encoder = NumberEncoder(kind, unit, fill, indicates_missing, cycles, levels, encoded.of_level)
    return encoder, encoded.cross_fitted


def _lower_median(values: np.ndarray) -> float:
    """Return a median that is one of the values, since the mean of two could overflow."""
    return float(np.quantile(values, 0.5, method="lower"))


def _spans_cycle(seconds: np.ndarray, cycle: float) -> bool:
    """Whether the times go round the cycle more than once, and fall at different points of it."""
    return bool(np.ptp(seconds) > 1.5 * cycle and np.ptp(seconds % cycle) > cycle / 50)


def _fit_categories(
    column: Column, target_encoder: TargetEncoder
) -> tuple[CategoryEncoder, np.ndarray]:
    counts = count_levels(column)
    levels = list(counts)
    if are_many_places(labels := [level for level in levels if level is not None]):
        # Places get what two numeric columns would: their values, and an indicator of a gap.
        center = tuple(np.nanmedian(read_coordinates(labels), axis=0).tolist())
        levels = [None] if None in counts else []
        encoded = TargetEncoding.none(len(levels), len(column.values))
        return CategoryEncoder(levels, len(levels), encoded.of_level, center), encoded.cross_fitted
    if len(levels) <= 2:
        n_one_hot = len(levels) - 1
    elif len(levels) <= _MOST_ONE_HOT:
        n_one_hot = len(levels)
    else:
        n_one_hot = sum(counts[level] >= _FEWEST_ROWS_OF_LEVEL for level in levels[:_MOST_ONE_HOT])

    encoded = TargetEncoding.none(len(levels), len(column.values))
    if len(levels) > FEW_LEVELS:
        positions = {level: position for position, level in enumerate(levels)}
        of_rows = column.positions(positions, positions.get(None, -1))
        encoded = target_encoder.of_categories(of_rows, len(levels))
    # A level with no feature of its own need not be stored.
    n_kept = len(levels) if encoded.of_level.size or len(levels) <= _MOST_ONE_HOT else n_one_hot
    encoder = CategoryEncoder(levels[:n_kept], n_one_hot, encoded.of_level[:n_kept])
    return encoder, encoded.cross_fitted
