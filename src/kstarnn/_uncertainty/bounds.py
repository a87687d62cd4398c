"""The error bound of Anava and Levy (2016), which the k*-NN weights minimise.

Suppose that each label is f(x) plus independent noise of size at most b, and that f has the
Lipschitz constant L. For non-negative weights w that add up to 1, on neighbours at distances d,
Hoeffding's inequality gives, with probability at least 1 - delta,

    |prediction - f(x)| <= C * ||w||_2 + L * sum_i w_i d_i,    C = b * sqrt(2 * log(2 / delta)).

The first term bounds the noise, and the second the bias.
"""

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
    """Return each query's bound. It holds for any convex weights, and not only those of k*-NN."""
    lipschitz = _check_nonnegative(lipschitz, "lipschitz")
    noise_constant = _noise_constant(_check_nonnegative(noise, "noise"), delta)
    lookup = source.find(queries)
    weighting = source.weighting
    # A row of weight n stands for the mean of n labels, whose noise has 1 / n of the variance.
    counts = training.sample_weights
    variances = None if counts is None else 1 / np.where(counts > 0, counts, np.inf)
    if lookup.unique is not None:
        variances = lookup.unique.variances(variances)
    bounds = np.empty(queries.shape[0])

    def consume(block: Block) -> None:
        squares = block.weights**2
        variance = block.sums(squares if variances is None else squares * variances[block.rows])
        if isinstance(weighting, GroupKStar):
            rho = weighting.correlation
            variance = (1 - rho) * variance + rho * weighting.shared_variance(block)
        distance = block.sums(block.weights * block.distances)
        bounds[block.queries] = noise_constant * np.sqrt(variance) + lipschitz * distance

    lookup.search(consume)
    return bounds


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
    lipschitz = check_positive(lipschitz, "lipschitz")
    return lipschitz / _noise_constant(check_positive(noise, "noise"), delta)


def _noise_constant(noise: float, delta: object) -> float:
    """Return the constant C of the bound."""
    if not isinstance(delta, Real) or not 0 < float(delta) < 1:
        raise ValueError(f"delta must lie between 0 and 1, such as 0.05; got {delta!r}.")
    return noise * math.sqrt(2 * (math.log(2) - math.log(delta)))


def _check_nonnegative(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number, zero or more; got {value!r}.")
    return float(value)
