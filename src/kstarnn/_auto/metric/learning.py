"""Learning one metric, by stochastic gradient on batches of a fixed size."""

from typing import NamedTuple

import numpy as np

from kstarnn._auto.examples import Examples
from kstarnn._auto.metric.lens import Lens
from kstarnn._auto.metric.loss import Loss, Minibatch
from kstarnn._auto.metric.parameters import PRIOR_WIDTHS, Family, Parameters
from kstarnn._auto.metric.warp import Warp

# A step costs the cube of the batch. Steps grow with the rows, and slowly past `MANY_STEPS`.
BATCH = 160
STEPS, MANY_STEPS = 60, 350
_ROWS_PER_STEP, _ROWS_PER_LATE_STEP = 18, 300
# Batches are drawn from a pool of rows, which costs a pass for each neighbourhood.
_POOL_CELLS, _FEWEST_POOLED, _MOST_POOLED = 6_000_000, 30_000, 300_000
RATES = (0.25, 0.25, 0.125, 0.125, 0.1)  # For each field of the parameters.
_STEPS_PER_MAP = 10


class Course(NamedTuple):
    """How to learn. Wide batches find the trend, and neighbourhoods the fine detail."""

    wide_first: float  # The share of the steps that come before any neighbourhood.
    wide_every: int  # After those, one step in so many is wide.
    pace: float
    memory: float  # Of Adam's squares. A long one lets a rare, telling batch count in full.
    by_batch: bool  # Whether each batch is judged by its own noise.


SMALL = Course(0.3, 2, 1.0, 0.95, by_batch=False)
# A start that follows the guide needs shorter steps, which add less noise.
GUIDED = Course(0.0, 3, 0.6, 0.995, by_batch=False)
# A guide's errors have no trend, and their size differs from place to place.
LOCAL = Course(0.0, 4, 1.0, 0.95, by_batch=True)


class Assignment(NamedTuple):
    """What one metric is learned from."""

    plain: Warp  # Learning starts from it, and is pulled toward it.
    examples: Examples
    course: Course = SMALL


def unlearned(plain: Warp) -> Lens:
    """Return what learning starts from."""
    family = Family(plain, np.empty((0, len(plain.knots))))
    return Lens(*family.realize(family.prior()))


def learn(features: np.ndarray, assignment: Assignment, rng: np.random.Generator) -> Lens:
    """Fit a metric and a covariance."""
    (plain, examples, course), width = assignment, len(assignment.plain.knots)
    pool = examples.sample(min(max(_POOL_CELLS // width, _FEWEST_POOLED), _MOST_POOLED), rng)
    features = features[pool.rows, :width]
    family, loss = Family(plain, features), Loss(by_batch=course.by_batch)
    prior = family.prior()
    # Zero is a stationary point for the mixtures.
    nudge = rng.normal(size=prior.mixtures.shape) * 0.1 / np.sqrt(len(prior.mixtures))
    at = prior._replace(mixtures=nudge)
    steps = _count_steps(len(pool))
    optimizer, batches = _Adam(at, course.memory), _Batches(family, features, pool, rng)
    for step in range(steps):
        is_near = step % course.wide_every and step > course.wide_first * steps
        chosen = batches.near(at) if is_near else batches.wide()
        own = pool.take(chosen)
        batch = Minibatch(own.standardized(), own.weights, own.groups)
        gradient = family.gradient(at, chosen, batch, loss)
        total = [
            slope * (len(pool) / len(chosen)) + (value - center) / width**2
            for slope, value, center, width in zip(gradient, at, prior, PRIOR_WIDTHS, strict=True)
        ]
        pace = course.pace * min(1, 2 * (1 - step / steps)) * (STEPS / steps) ** 0.5
        at = optimizer.step(at, total, pace)
    return Lens(*family.realize(at))


def _count_steps(rows: int) -> int:
    return min(max(rows // _ROWS_PER_STEP, STEPS), MANY_STEPS + rows // _ROWS_PER_LATE_STEP)


class _Batches:
    def __init__(
        self, family: Family, features: np.ndarray, pool: Examples, rng: np.random.Generator
    ) -> None:
        self.family, self.features, self.pool, self.rng = family, features, pool, rng
        self.served = 0

    def wide(self) -> np.ndarray:
        """Draw rows from everywhere."""
        return self.rng.choice(len(self.pool), min(BATCH, len(self.pool)), replace=False)

    def near(self, at: Parameters) -> np.ndarray:
        """Take the rows nearest to a random one, in a recent metric."""
        if len(self.pool) < 1.5 * BATCH:
            return self.wide()
        if self.served % _STEPS_PER_MAP == 0:
            self.points = self.family.realize(at)[0].transform(self.features)
            self.squares = np.einsum("ij,ij->i", self.points, self.points)
        self.served += 1
        anchor = self.points[self.rng.integers(len(self.pool))]
        chosen = np.argpartition(self.squares - 2 * (self.points @ anchor), BATCH)[:BATCH]
        groups = self.pool.groups
        if (
            groups is not None
            and np.unique(groups[chosen], return_counts=True)[1].max() > BATCH / 4
        ):
            return self.wide()  # Leaving out so large a group would leave too little.
        return chosen


class _Adam:
    """Adam with a short memory of slopes, for runs of a few hundred steps."""

    _FIRST = 0.8

    def __init__(self, start: Parameters, memory: float) -> None:
        self.means, self.squares = ([np.zeros_like(field) for field in start] for _ in range(2))
        self.memory, self.count = memory, 0

    def step(self, at: Parameters, gradient: list[np.ndarray], pace: float) -> Parameters:
        self.count += 1
        pace *= (1 - self.memory**self.count) ** 0.5 / (1 - self._FIRST**self.count)
        moved = []
        for name, value, slope, mean, square, rate in zip(
            at._fields, at, gradient, self.means, self.squares, RATES, strict=True
        ):
            power = slope * slope
            if name in ("bends", "mixtures") and power.size:
                # Partly shared, so that the many entries with no signal move less.
                power = (power + power.mean()) / 2
            mean += (1 - self._FIRST) * (slope - mean)
            square += (1 - self.memory) * (power - square)
            moved.append(value - pace * rate * mean / (np.sqrt(square) + 1e-8))
        return Parameters(*moved)
