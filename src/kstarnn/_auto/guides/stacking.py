"""Adding boosted trees to the additive guide, where held-out rows show that they pay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kstarnn._auto.examples import Examples, Split
from kstarnn._auto.guides.additive import Additive
from kstarnn._auto.guides.boosting import Boosted, Booster, best_rounds
from kstarnn._auto.guides.forest import Bins, Forest, Trees
from kstarnn._auto.guides.guide import Guide
from kstarnn._auto.guides.link import Link, NumberLink
from kstarnn._auto.guides.shares import Stack, fit_shares
from kstarnn._runtime.threads import map_tasks, single_threaded_openmp

# Each score costs a tree in each round, and each feature a histogram in each node.
FEWEST_ROWS, _MOST_SCORES, _MOST_FEATURES = 100, 12, 128
# In log-likelihood for each row of the first fold: what trees must gain to be grown on the rest,
# and how near to the best a way of growing them must come to get some of the folds.
_WORTHWHILE, _AS_GOOD = 0.001, 0.02
# The additive guide always keeps a trace, which tells apart the rows of one leaf.
_TRACE = 1e-6
_FEW_ROWS = 2000  # Their trees are shallow anyway.
_ROWS_TO_BIN = 100_000


class _Fit(NamedTuple):
    """Trees that learned from one split."""

    split: Split
    shallow: bool
    on_residuals: bool  # Whether they add to the additive guide, or start afresh.
    outputs: Sequence[Boosted] = ()

    def trees(self, rounds: Sequence[int]) -> Trees:
        return Trees.join(
            [fit.trees(count) for fit, count in zip(self.outputs, rounds, strict=True)]
        )


class _Grower:
    """The examples, as trees see them."""

    def __init__(self, booster: Booster, outcomes: np.ndarray, additive: np.ndarray) -> None:
        self.booster, self.outcomes, self.additive = booster, outcomes, additive

    def grow(self, plan: _Fit, rounds: Sequence[int] = ()) -> _Fit:
        outcomes = self.outcomes - self.additive if plan.on_residuals else self.outcomes
        booster, spans = self.booster._replace(shallow=plan.shallow), self.booster.link.spans
        pairs = zip(spans, rounds or [0] * len(spans), strict=True)
        with single_threaded_openmp():
            outputs = [booster.fit(outcomes, plan.split, *pair) for pair in pairs]
        return plan._replace(outputs=outputs)

    def held_out(self, fit: _Fit, rounds: Sequence[int]) -> np.ndarray:
        test = fit.split.test
        scores = fit.trees(rounds)(self.booster.bins[test].T, self.outcomes.shape[1])
        return scores + self.additive[test] * fit.on_residuals

    def stack(self, rows: np.ndarray, boosted: np.ndarray | None) -> Stack:
        """Share the score between the guides. `boosted` has the trees' scores of `rows`."""
        signals = [self.additive[rows]] + ([] if boosted is None else [boosted])
        prior, booster = [1 / len(signals)] * len(signals), self.booster
        return fit_shares(booster.link, signals, prior, self.outcomes[rows], booster.weights[rows])


def add_trees(
    additive: Additive,
    scores: np.ndarray,
    features: np.ndarray,
    inputs: np.ndarray,
    examples: Examples,
    link: Link,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Guide, np.ndarray]:
    """Return the whole guide and its scores, given the additive one's. Trees may use `inputs`."""
    alone = Guide(additive, 1.0, None), scores
    if len(examples) < FEWEST_ROWS or link.width > _MOST_SCORES:
        return alone
    outcomes = link.outcomes(examples.targets[examples.rows])
    sample = examples.sample(_ROWS_TO_BIN, rng)
    bins = Bins.learn(features[sample.rows], _telling(features, inputs, sample, link))
    booster = Booster(
        link, bins(features).T[examples.rows], examples.weights, int(rng.integers(2**30))
    )
    grower = _Grower(booster, outcomes, scores[examples.rows])
    fits = _grow_folds(grower, examples.splits(), n_jobs)
    if not fits:
        return alone
    rounds, boosted = _rounds(fits), np.empty_like(outcomes)
    for fit in fits:
        boosted[fit.split.test] = grower.held_out(fit, rounds)
    own, share = grower.stack(examples.judges, boosted[examples.judges]).shares
    if examples.forward:  # New rows follow the latest ones, which no fold has learned from.
        rounds = [max(count, 1) for count in _rounds(fits[:1])]
        fits = [grower.grow(fits[0]._replace(split=Split.of_all(len(examples))), rounds)]
    trees = Trees.join([fit.trees(rounds) for fit in fits], share / len(fits))
    beneath = share * float(np.mean([fit.on_residuals for fit in fits]))
    guide = Guide(additive, own + _TRACE + beneath, Forest(bins, trees))
    stacked, others = np.empty_like(scores), np.setdiff1d(np.arange(len(scores)), examples.rows)
    stacked[examples.rows] = (own + _TRACE) * grower.additive + share * boosted
    stacked[others] = guide.scores(features[others])
    return guide, stacked


def _grow_folds(grower: _Grower, splits: list[Split], n_jobs: int | None) -> list[_Fit]:
    """Try each way on the first split. The others take turns among those that did well."""
    first, can_add = splits[0], isinstance(grower.booster.link, NumberLink)
    ways = [_Fit(first, False, False), _Fit(first, True, can_add)]
    trials = map_tasks(
        grower.grow, ways if can_add or len(first.test) > _FEW_ROWS else ways[:1], n_jobs
    )
    losses = [grower.stack(first.test, grower.held_out(fit, _rounds([fit]))).loss for fit in trials]
    if min(losses) > grower.stack(first.test, None).loss - _WORTHWHILE:
        return []
    good = [trials[at] for at in np.argsort(losses) if losses[at] <= min(losses) + _AS_GOOD]
    plans = [good[at % len(good)]._replace(split=split) for at, split in enumerate(splits)]
    return [good[0], *map_tasks(grower.grow, plans[1:], n_jobs)]


def _rounds(fits: Sequence[_Fit]) -> list[int]:
    return [best_rounds(list(own)) for own in zip(*(fit.outputs for fit in fits), strict=True)]


def _telling(features: np.ndarray, inputs: np.ndarray, sample: Examples, link: Link) -> np.ndarray:
    """Of too many inputs, keep those that go most with the targets."""
    if len(inputs) <= _MOST_FEATURES:
        return inputs
    rows = sample.rows[:: 1 + len(sample) // 5000]
    values, outcomes = features[np.ix_(rows, inputs)], link.outcomes(sample.targets[rows])
    values = (values - values.mean(axis=0)) / values.std(axis=0).clip(1e-300)
    strengths = np.square(values.T @ outcomes).sum(axis=1)
    return np.sort(inputs[np.argsort(-strengths, kind="stable")[:_MOST_FEATURES]])
