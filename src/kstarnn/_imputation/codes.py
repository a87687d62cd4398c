"""Recognize whole numbers that are codes, between which no value exists."""

import re

import numpy as np

from kstarnn._columns.identifiers import words_of

_CODE_NAME = re.compile(
    r"(.* )?(code|id|key|zip|zipcode|postcode|fips|type|class|category|status|region|district)"
)
# Whole numbers with gaps between them count as codes if there are at most this many, and each
# recurs this often on average. Looser limits would take more small samples of counts for codes.
_MAX_CODES = 12
_ROWS_PER_CODE = 5


def are_few_whole_numbers(observed: np.ndarray) -> bool:
    """Return whether a column holds only a few whole numbers, which recur."""
    if (observed % 1).any():
        return False
    n_distinct = len(np.unique(observed))
    return n_distinct <= min(_MAX_CODES, len(observed) / _ROWS_PER_CODE)


def are_codes(name: str, observed: np.ndarray) -> bool:
    """Return whether a gap should get the vote of similar rows, and not their mean.

    That holds for whole numbers that are named as codes, or that are few and leave most of their
    range unused, as 10, 20, 50, 90 do. A count or a rating can be rounded instead.
    """
    if _CODE_NAME.fullmatch(" ".join(words_of(name))):
        return not (observed % 1).any()
    return are_few_whole_numbers(observed) and np.ptp(observed) > 2 * len(np.unique(observed))
