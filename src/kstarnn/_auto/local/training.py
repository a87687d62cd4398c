"""Training one kernel by stochastic gradient descent on `loss.py`'s loss plus the prior.

Batches are of two kinds. A random one shows the trend. A local one, the rows nearest to a random
row, shows the fine detail that decides among neighbors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kstarnn._auto.dataset import StandardizedResponse, subsample
from kstarnn._auto.local.loss import LeaveOneOutLoss, Minibatch
from kstarnn._auto.local.parameters import (
    PRIOR_SDS,
    KernelObjective,
    Parameters,
    prior_mean,
    to_kernel,
)
from kstarnn._auto.local.warp import Warp

BATCH_SIZE = 160  # A step costs its cube.
# Batches come from a sample of the rows, since each local batch costs a pass over that sample.
_SAMPLE_CELLS = 6_000_000
_SAMPLE_ROWS = (30_000, 300_000)
_STEPS_PER_METRIC = 10  # Local batches are found in a metric that is renewed this often.
_LEARNING_RATES = (0.25, 0.25, 0.125, 0.125, 0.1)  # For each field of the parameters.
_REFERENCE_STEPS = 60  # Those rates suit so many steps. Longer runs take shorter steps.
_ADAM_BETA_1 = 0.8


@dataclass(frozen=True)
class Optimizer:
    """The settings of a training run."""

    n_steps: int
    learning_rate: float  # A factor on each field's own rate.
    beta_2: float  # Adam's. A long memory lets a rare, informative batch count in full.
    warm_up: float  # The share of the steps that come before any local batch.
    random_every: int  # After those, one batch in so many is random.
    noise_decay: float  # Of the moving average of squared errors. 0 uses each batch's own.


class KernelData(NamedTuple):
    """What a kernel learns from. Each array has an entry for every training row."""

    features: np.ndarray
    response: StandardizedResponse
    weights: np.ndarray
    groups: np.ndarray | None


def train_kernel(
    data: KernelData,
    rows: np.ndarray,
    initial: Warp,
    optimizer: Optimizer,
    rng: np.random.Generator,
) -> Parameters:
    """Learn from `rows`. Training starts from the warp `initial`, and is pulled toward it."""
    n_features = len(initial.knots)
    rows = subsample(rows, int(np.clip(_SAMPLE_CELLS // n_features, *_SAMPLE_ROWS)), rng)
    features = data.features[rows, :n_features]
    groups = None if data.groups is None else data.groups[rows]
    objective = KernelObjective(initial, features, LeaveOneOutLoss(optimizer.noise_decay))
    batches = _Batches(initial, features, groups, rng)

    prior = prior_mean(n_features)
    # Zero is a stationary point of the projections.
    nudge = rng.normal(size=prior.projections.shape) * 0.1 / np.sqrt(n_features)
    parameters = prior._replace(projections=nudge)
    adam = _Adam(parameters, optimizer.beta_2)
    n_steps = optimizer.n_steps
    for step in range(n_steps):
        is_local = step % optimizer.random_every and step > optimizer.warm_up * n_steps
        chosen = batches.local(parameters) if is_local else batches.random()
        batch = Minibatch(
            data.response.take(rows[chosen]),
            data.weights[rows[chosen]],
            None if groups is None else groups[chosen],
        )
        of_batch = objective.gradient(parameters, chosen, batch)
        fields = zip(of_batch, parameters, prior, PRIOR_SDS, strict=True)
        gradient = [
            of_field * (len(rows) / len(chosen)) + (value - mean) / sd**2
            for of_field, value, mean, sd in fields
        ]
        decay = min(1, 2 * (1 - step / n_steps))  # The rate falls to 0 over the second half.
        rate = optimizer.learning_rate * decay * min(_REFERENCE_STEPS / n_steps, 1) ** 0.5
        parameters = adam.step(parameters, gradient, rate)
    return parameters


class _Batches:
    """Draws positions among the rows that have `features`."""

    def __init__(
        self,
        initial: Warp,
        features: np.ndarray,
        groups: np.ndarray | None,
        rng: np.random.Generator,
    ) -> None:
        self._initial = initial
        self._features = features
        self._groups = groups
        self._rng = rng
        self._n_local = 0

    def random(self) -> np.ndarray:
        n_rows = len(self._features)
        return self._rng.choice(n_rows, min(BATCH_SIZE, n_rows), replace=False)

    def local(self, parameters: Parameters) -> np.ndarray:
        if len(self._features) < 1.5 * BATCH_SIZE:
            return self.random()
        if self._n_local % _STEPS_PER_METRIC == 0:
            self._points = to_kernel(self._initial, parameters).warp.transform(self._features)
            self._squared_norms = np.einsum("ij,ij->i", self._points, self._points)
        self._n_local += 1
        center = self._points[self._rng.integers(len(self._points))]
        distances = self._squared_norms - 2 * (self._points @ center)
        chosen = np.argpartition(distances, BATCH_SIZE)[:BATCH_SIZE]
        if self._groups is not None:
            largest = np.unique(self._groups[chosen], return_counts=True)[1].max()
            if largest > BATCH_SIZE / 4:  # Leaving out so large a group would leave too little.
                return self.random()
        return chosen


class _Adam:
    """The Adam optimizer, over the fields of `Parameters`."""

    def __init__(self, start: Parameters, beta_2: float) -> None:
        self._means = [np.zeros_like(field) for field in start]
        self._squares = [np.zeros_like(field) for field in start]
        self._beta_2 = beta_2
        self._n_steps = 0

    def step(self, parameters: Parameters, gradient: list[np.ndarray], rate: float) -> Parameters:
        self._n_steps += 1
        rate *= (1 - self._beta_2**self._n_steps) ** 0.5 / (1 - _ADAM_BETA_1**self._n_steps)
        moved = []
        for field, name in enumerate(parameters._fields):
            square = gradient[field] ** 2
            if name in ("slopes", "projections"):
                # Partly shared within the field, so that its many idle entries move less.
                square = (square + square.mean()) / 2
            self._means[field] += (1 - _ADAM_BETA_1) * (gradient[field] - self._means[field])
            self._squares[field] += (1 - self._beta_2) * (square - self._squares[field])
            direction = self._means[field] / (np.sqrt(self._squares[field]) + 1e-8)
            moved.append(parameters[field] - rate * _LEARNING_RATES[field] * direction)
        return Parameters(*moved)
