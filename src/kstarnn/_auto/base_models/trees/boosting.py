"""Gradient boosting of symmetric trees, on all folds in step.

Each round grows a tree on the gradient of the family's loss, and adds it to the scores:

    scores <- scores + learning rate * tree(x).

All folds stop at the round where their pooled validation loss is least. Each fold's own best
round would flatter its rows. The learning rate rises with the rounds, so a noisy table, which
stops early, learns slowly, and a clean one still gets far.

scikit-learn's boosting has no symmetric trees and no starting scores, its trees can be read only
through private attributes, and on small tables it takes many times as long for each tree.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kstarnn._auto.base_models.protocol import CrossFit
from kstarnn._auto.base_models.trees import growing
from kstarnn._auto.base_models.trees.binning import Bins
from kstarnn._auto.base_models.trees.forest import Forest, Trees
from kstarnn._auto.dataset import Dataset, Fold, subsample
from kstarnn._auto.families import Family
from kstarnn._auto.features import Inputs
from kstarnn._runtime.compiled import read_only
from kstarnn._runtime.threads import map_tasks

_ROUNDS_PER_CHECK = 10
_ROWS_TO_BIN = 100_000
_ROWS_FOR_THREADS = 2000  # With fewer, threads only contend for the interpreter.
# These three bound the cost of choosing one split.
_MOST_SAMPLED_ROWS = 40_000
_MOST_CANDIDATES = 32
_MOST_SAMPLED_SCORES = 3


@dataclass(frozen=True)
class BoostedTrees:
    """A `BaseModel`."""

    depth: int
    most_rounds: int
    first_rate: float = 0.03
    last_rate: float = 0.15  # At `most_rounds`.
    l2: float = 3.0
    row_share: float = 0.6
    feature_share: float = 0.4
    refined_share: float = 0.5  # Of the trees: those that try every threshold of a chosen feature.
    patience: int = 40  # Rounds without a gain.
    least_gain: float = 1e-4  # The share of the loss that a check must gain to count.
    on_residuals: bool = False  # Whether to start from the scores of the first base model.

    def fit(
        self,
        data: Dataset,
        inputs: Inputs,
        earlier: Sequence[CrossFit],
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> CrossFit | None:
        # The same sample for every tree model, so that their forests can be merged.
        sample = inputs.features[subsample(data.rows, _ROWS_TO_BIN, np.random.default_rng(0))]
        bins = Bins.learn(sample, inputs.feature_map.base_model_features)
        bins = bins.take(np.flatnonzero(bins.n_edges))
        if not len(bins.features) or (self.on_residuals and not earlier):
            return None
        table = read_only(bins(inputs.features)), read_only(bins.n_edges)
        constrained = inputs.feature_map.encoding.directions
        directions = np.array([constrained.get(one, 0) for one in bins.features.tolist()])
        n_jobs = n_jobs if len(data.rows) >= _ROWS_FOR_THREADS else 1

        n_scores = data.outputs.n_scores
        intercept = np.zeros(n_scores)
        fold_scores = np.zeros((len(data.weights), len(data.folds), n_scores), np.float32)
        if self.on_residuals:
            fold_scores += earlier[0].fold_scores
        forests = []
        for family, span in data.outputs:
            response = np.ascontiguousarray(data.response[:, span])
            if not self.on_residuals:
                intercept[span] = family.intercept(response[data.rows], data.weights[data.rows])
                fold_scores[:, :, span] = intercept[span]
            starts = fold_scores[:, :, span].swapaxes(0, 1)
            folds = zip(data.folds, starts, _spawn(rng, len(data.folds)), strict=True)
            boosters = [
                _Booster(self, table, directions, family, response, start, data, fold, generator)
                for fold, start, generator in folds
            ]
            n_rounds = self._boost(boosters, n_jobs)
            for number, booster in enumerate(boosters):
                fold_scores[:, number, span] = booster.best_scores
            forests.append(_average(boosters[data.first_final_fold :], n_rounds, span.start))
        if not any(len(trees.values) for trees in forests):
            return None
        forest = Forest(intercept, bins, forests)
        scorers = [*earlier[0].scorers, forest] if self.on_residuals else [forest]
        return CrossFit(scorers, fold_scores, inputs)

    def _boost(self, boosters: list["_Booster"], n_jobs: int | None) -> int:
        """Grow all folds until the validation loss stops falling. Return the best round."""
        best_loss = sum(booster.validation_loss() for booster in boosters)
        best_round = 0
        for done in range(_ROUNDS_PER_CHECK, self.most_rounds + 1, _ROUNDS_PER_CHECK):
            loss = sum(map_tasks(_Booster.grow, boosters, n_jobs))
            if loss < best_loss * (1 - self.least_gain):
                best_loss = loss
                best_round = done
                for booster in boosters:
                    booster.best_scores[:] = booster.scores
            elif done - best_round >= self.patience:
                break
        return best_round


class _Booster:
    """The trees of one output in one fold. It scores all rows, and learns from the fold's own."""

    def __init__(
        self,
        settings: BoostedTrees,
        table: tuple[np.ndarray, np.ndarray],
        directions: np.ndarray,
        family: Family,
        response: np.ndarray,
        start: np.ndarray,
        data: Dataset,
        fold: Fold,
        rng: np.random.Generator,
    ) -> None:
        self._settings = settings
        self._table = table
        self._directions = directions if directions.any() else None
        self._family = family
        self._response = response
        self._rng = rng
        self._train = fold.train.astype(np.uint32)
        self._weights = np.zeros(len(response))
        self._weights[fold.train] = data.weights[fold.train]
        self._validation = np.intersect1d(fold.test, data.validation, assume_unique=True)
        self._validation_weights = data.weights[self._validation]
        self._feature_gains = np.zeros(len(table[0]))
        self._n_rounds = 0

        self.scores = start.astype(np.float64, order="C")
        self.best_scores = self.scores.copy()
        shape = (settings.most_rounds, settings.depth)
        self.features = np.empty(shape, np.int32)
        self.thresholds = np.empty(shape, np.uint8)
        self.values = np.empty((shape[0], family.n_scores, 1 << settings.depth), np.float32)

    def validation_loss(self) -> float:
        rows = self._validation
        losses = self._family.loss(self.scores[rows], self._response[rows])
        return float(self._validation_weights @ losses)

    def grow(self) -> float:
        """Add the trees up to the next check, and return the validation loss."""
        settings = self._settings
        n_leaves = 1 << settings.depth
        candidates = self._draw_candidates()
        starts = self._rng.integers(8, size=candidates.shape)
        refined = (self._rng.random(_ROUNDS_PER_CHECK) < settings.refined_share).tolist()
        n_scores = self._family.n_scores
        scores = np.tile(np.arange(n_scores), (_ROUNDS_PER_CHECK, 1))
        scores = self._rng.permuted(scores, axis=1)[:, :_MOST_SAMPLED_SCORES].copy()
        row_share = min(settings.row_share, _MOST_SAMPLED_ROWS / len(self._train))
        leaves = np.empty(len(self.scores), np.uint8)
        scratch = (
            np.empty((scores.shape[1], len(self._train)), np.int64),
            np.empty(len(self._train), np.uint8),
            np.empty(n_leaves // 2 * growing.FINE_SLOTS, np.int64),
            np.empty(growing.FINE_SLOTS, np.float32),
        )
        for at in range(_ROUNDS_PER_CHECK):
            tree = self._n_rounds
            derivatives = (*self._family.derivatives(self.scores, self._response), self._weights)
            chosen = self._rng.random(len(self._train), np.float32) < row_share
            draws = self._train.compress(chosen), scores[at], candidates[at], starts[at]
            splits = self.features[tree], self.thresholds[tree]
            growing.choose_splits(
                self._table,
                derivatives,
                draws,
                float(settings.l2),
                refined[at],
                scratch,
                splits,
                self._feature_gains,
            )
            sums = np.zeros((2, n_leaves, n_scores))
            growing.sum_leaves(self._table[0], splits, derivatives, leaves, sums)
            rise = (settings.last_rate - settings.first_rate) * tree / settings.most_rounds
            values = -(settings.first_rate + rise) * sums[0] / (sums[1] + settings.l2)
            if self._directions is not None:
                _make_monotone(values, sums[1], self._directions[splits[0]])
            self.values[tree] = values.T
            self.scores += values.take(leaves, axis=0)
            self._n_rounds += 1
        return self.validation_loss()

    def _draw_candidates(self) -> np.ndarray:
        """Draw features without replacement, for each level of the trees up to the next check.

        On a wide table a split sees few of the features. Up to half of the chance then goes to
        those that have gained most so far, while the rest keeps looking for others.
        """
        n_features = len(self._feature_gains)
        wanted = int(np.ceil(self._settings.feature_share * n_features))
        count = min(wanted, _MOST_CANDIDATES)
        gain_share = min(1 - count / wanted, 0.5)
        gains = self._feature_gains / (self._feature_gains.sum() + 1e-300)
        chances = (1 - gain_share) / n_features + gain_share * gains
        shape = (_ROUNDS_PER_CHECK, self._settings.depth, n_features)
        arrivals = self._rng.standard_exponential(shape) / chances  # The first to arrive are drawn.
        drawn = np.argpartition(arrivals, count - 1, axis=2)
        padded = count + -count % growing.CANDIDATES_AT_ONCE
        return drawn.take(np.arange(padded) % count, axis=2)


def _make_monotone(values: np.ndarray, hessians: np.ndarray, directions: np.ndarray) -> None:
    """Change one tree's leaf values in place, so that each level keeps its feature's direction.

    Two leaves that differ at one level alone, and are in the wrong order, get their weighted mean.
    That can disturb another level, so a last pass lifts whatever is still too low.
    """
    pairs = []
    for level in np.flatnonzero(directions).tolist():
        shape = (-1, 2, 1 << level)
        low, high = values.reshape(shape).swapaxes(0, 1)[:: directions[level]]
        low_weight, high_weight = (
            (hessians + 1e-6).reshape(shape).swapaxes(0, 1)[:: directions[level]]
        )
        pairs.append((low, high, high_weight / (low_weight + high_weight)))
    for low, high, high_share in pairs * len(pairs):
        excess = np.maximum(low - high, 0)
        low -= high_share * excess
        high += (1 - high_share) * excess
    for low, high, _ in pairs:
        np.maximum(low, high, out=high)


def _spawn(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    return list(map(np.random.default_rng, rng.integers(2**63, size=count)))


def _average(boosters: Sequence[_Booster], n_rounds: int, first_score: int) -> Trees:
    """Return the mean of the folds' models, as one list of trees."""
    return Trees(
        first_score,
        np.concatenate([booster.features[:n_rounds] for booster in boosters]),
        np.concatenate([booster.thresholds[:n_rounds] for booster in boosters]),
        np.concatenate([booster.values[:n_rounds] for booster in boosters]) / len(boosters),
    )
