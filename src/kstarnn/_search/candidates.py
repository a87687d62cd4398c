"""One query's growing list of candidates, `rows[start:stop]` and `distances[start:stop]`.

Back ends append whatever lies within the current bound. Sorting or a heap would cost a
mispredicted branch for each point; instead the list is re-solved and cut from time to time.
"""

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, step
from kstarnn._search.contract import Criteria
from kstarnn._weights.rules import tighten

SLACK = lanes.WIDTH
"""Elements past the end of a list that vector stores may overwrite."""


@step
def admit(
    criteria: Criteria, query: int, rows: np.ndarray, distances: np.ndarray, start: int, stop: int
) -> int:
    """Drop the rows that this query may not use, and return the new end."""
    if criteria.skip.size == 0 and criteria.weights.size == 0:
        return stop
    end = start
    for at in range(start, stop):
        row = rows[at]
        allowed = criteria.weights.size == 0 or criteria.weights[row] > 0
        if criteria.skip.size:
            allowed &= (criteria.labels[row] if criteria.labels.size else row) != criteria.skip[
                query
            ]
        rows[end], distances[end] = row, distances[at]
        end += allowed
    return end


@kernel
def lower_bound(
    criteria: Criteria,
    rows: np.ndarray,
    distances: np.ndarray,
    scratch: np.ndarray,
    start: int,
    stop: int,
    bound: float,
) -> float:
    """Return `bound`, lowered to the radius of the list."""
    row_weights = scratch[: stop - start if criteria.weights.size else 0]
    for at in range(row_weights.size):
        row_weights[at] = criteria.weights[rows[start + at]]
    return tighten(criteria.rule, distances[start:stop], row_weights, 0, stop - start, bound)


@step
def cut(rows: np.ndarray, distances: np.ndarray, start: int, stop: int, bound: float) -> int:
    """Drop the rows beyond `bound`, and return the new end."""
    end = start
    for at in range(start, stop, lanes.WIDTH):
        values = lanes.load_until(distances, at, stop, np.nan)
        bits = lanes.at_most(values, bound)
        lanes.pack(distances, end, values, bits)
        lanes.pack_integers(rows, end, rows, at, bits)
        end += lanes.count_bits(bits)
    return end
