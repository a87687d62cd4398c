"""Pairs of geographic coordinates in one cell: "(40.71, -74.01)", "POINT (-74.01 40.71)".

The two numbers are kept in the order in which they are written, since a model need not know which
is the latitude.
"""

import re
from collections.abc import Sequence

import numpy as np

_ANGLE = (
    r"([-+]?)(\d{1,3}(?:\.\d+)?)\s*(?:°\s*(?:(\d\d?(?:\.\d+)?)['\u2032]\s*"
    r"(?:(\d\d?(?:\.\d+)?)(?:\"|\u2033|'')\s*)?)?)?([NSEW]?)"
)
_PAIR = re.compile(
    rf"(?i)\s*(?:point\s*)?[(\[]?\s*{_ANGLE}(?:\s*[,;/|]\s*|\s+){_ANGLE}\s*[)\]]?\s*"
)
# Scores and sizes such as "3, 1" are pairs too, but have neither decimals nor degrees.
_PRECISE = re.compile(r"\.\d\d.*\.\d\d|°")
_SAMPLE = 100
# Fewer places than this are categories. Their coordinates say too little about a new place.
_MIN_PLACES = 10


def are_coordinates(labels: Sequence[str]) -> bool:
    """Decide from a column's distinct labels whether nearly all are pairs of coordinates."""
    sample = labels[:: 1 + len(labels) // _SAMPLE]
    pairs = [label for label in sample if len(label) < 100 and _PAIR.fullmatch(label)]
    n_precise = sum(bool(_PRECISE.search(label)) for label in pairs)
    return len(pairs) >= max(3, 0.9 * len(sample)) and 2 * n_precise > len(pairs)


def are_many_places(labels: Sequence[str]) -> bool:
    """Return whether a new label should be read by its coordinates, and not as an unseen level."""
    return len(labels) >= _MIN_PLACES and are_coordinates(labels)


def read_coordinates(labels: Sequence[str]) -> np.ndarray:
    """Return two angles in degrees for each label, or NaN for a label that is not a pair."""
    degrees = np.full((len(labels), 2), np.nan)
    for index, label in enumerate(labels):
        if len(label) < 100 and (match := _PAIR.fullmatch(label)):
            parts = match.groups("")
            degrees[index] = _degrees(*parts[:5]), _degrees(*parts[5:])
    return degrees


def _degrees(sign: str, degrees: str, minutes: str, seconds: str, hemisphere: str) -> float:
    angle = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -angle if sign == "-" or hemisphere.upper() in ("S", "W") else angle
