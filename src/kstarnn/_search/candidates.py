"""One query's growing list of candidates, `rows[start:stop]` and `distances[start:stop]`.

Back ends append whatever lies within the current bound. Sorting or a heap would cost a
mispredicted branch for each point; instead the list is re-solved and cut from time to time.
"""

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, step
from kstarnn._search.contract import Request
from kstarnn._weights.rules import tighten

SLACK = lanes.WIDTH
"""Elements past the end of a list that vector stores may overwrite."""


@step
def admit(
    request: Request, query: int, rows: np.ndarray, distances: np.ndarray, start: int, stop: int
) -> int:
    """Drop the rows that this query may not use, and return the new end."""
    if request.skip.size == 0 and request.weights.size == 0:
        return stop
    end = start
    for at in range(start, stop):
        row = rows[at]
        allowed = request.weights.size == 0 or request.weights[row] > 0
        if request.skip.size:
            allowed &= (request.labels[row] if request.labels.size else row) != request.skip[query]
        rows[end], distances[end] = row, distances[at]
        end += allowed
    return end


@kernel
def lower_bound(
    request: Request,
    rows: np.ndarray,
    distances: np.ndarray,
    scratch: np.ndarray,
    start: int,
    stop: int,
    bound: float,
) -> float:
    """Return `bound`, lowered to the radius of the list."""
    masses = scratch[: stop - start if request.weights.size else 0]
    for at in range(masses.size):
        masses[at] = request.weights[rows[start + at]]
    return tighten(request.rule, distances[start:stop], masses, 0, stop - start, bound)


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
