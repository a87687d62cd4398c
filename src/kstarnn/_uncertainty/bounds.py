"""The paper's guarantee: how far a prediction can lie from the function behind the labels."""

import math
from numbers import Real

import numpy as np

from kstarnn._neighborhoods.plain import PlainSource
from kstarnn._search.contract import Points
from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Block
from kstarnn._weights.checks import check_positive
from kstarnn._weights.grouped import GroupKStar


def error_bound(
    training: TrainingSet,
    source: PlainSource,
    queries: Points,
    *,
    lipschitz: float,
    noise: float,
    delta: float,
) -> np.ndarray:
    """The bound holds for any convex weights, so every plain source has it."""
    slope = _check_size(lipschitz, "lipschitz")
    scale = _noise_scale(_check_size(noise, "noise"), delta)
    lookup, weighting, counts = source.find(queries), source.weighting, training.sample_weights
    variances = None if counts is None else 1 / np.where(counts > 0, counts, np.inf)
    if lookup.unique is not None:
        variances = lookup.unique.variances(variances)
    out = np.empty(queries.shape[0])

    def consume(block: Block) -> None:
        squares = block.weights**2
        variance = block.sums(squares if variances is None else squares * variances[block.rows])
        if isinstance(weighting, GroupKStar):
            rho = weighting.correlation
            variance = (1 - rho) * variance + rho * weighting.shared_variance(block)
        distance = block.sums(block.weights * block.distances)
        out[block.queries] = scale * np.sqrt(variance) + slope * distance

    lookup.search(consume)
    return out


def ratio_from_bounds(lipschitz: float, noise: float, delta: float = 0.05) -> float:
    """Return the ratio L/C whose weights have the smallest `error_bound`.

    Parameters
    ----------
    lipschitz : float
        The most that the noise-free function changes over one unit of distance.
    noise : float
        The most that a label differs from that function.
    delta : float, default=0.05
        The chance that the bound fails.

    Returns
    -------
    float

    Examples
    --------
    >>> from kstarnn import ratio_from_bounds
    >>> round(ratio_from_bounds(lipschitz=2, noise=0.5), 3)
    1.473
    """
    slope = check_positive(lipschitz, "lipschitz")
    return slope / _noise_scale(check_positive(noise, "noise"), delta)


def _noise_scale(noise: float, delta: object) -> float:
    """Return the paper's C, from Hoeffding's inequality."""
    if not isinstance(delta, Real) or not 0 < float(delta) < 1:
        raise ValueError(f"delta must lie between 0 and 1, such as 0.05; got {delta!r}.")
    return noise * math.sqrt(2 * (math.log(2) - math.log(delta)))


def _check_size(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number, zero or more; got {value!r}.")
    return float(value)
