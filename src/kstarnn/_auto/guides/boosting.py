"""Growing boosted trees with scikit-learn, and taking them out as plain arrays."""

from typing import Any, NamedTuple

import numpy as np

from kstarnn._auto.examples import Split
from kstarnn._auto.guides.forest import Trees
from kstarnn._auto.guides.link import ClassLink, Link, class_codes

# Rounds cost time in `fit` and in every prediction, so only large tables get the most.
ROUNDS, MOST_ROUNDS = 280, 600
_ROWS_PER_ROUND = 100
_PATIENCE = 12
_SETTINGS = {
    "learning_rate": 0.1,
    "min_samples_leaf": 5,
    "l2_regularization": 3,
    "max_features": 0.4,
}


class Boosted(NamedTuple):
    """The trees of one output."""

    offset: Trees  # Trees with no split.
    rounds: list[list[Trees]]
    losses: np.ndarray  # On the held-out rows, after each number of rounds from 0.

    def trees(self, count: int) -> Trees:
        return Trees.join([self.offset, *(tree for own in self.rounds[:count] for tree in own)])


class Booster(NamedTuple):
    """What all the fits of one table share."""

    link: Link
    bins: np.ndarray  # (examples, features)
    weights: np.ndarray
    seed: int
    shallow: bool = False  # Balanced trees suit a smooth surface, and deep ones a tangled one.

    def fit(self, outcomes: np.ndarray, split: Split, span: slice, rounds: int = 0) -> Boosted:
        """Learn one output. Stop when the test rows stop gaining, or else after `rounds`."""
        from sklearn import ensemble

        own, (train, test) = outcomes[:, span], split
        scores = np.arange(span.start, span.stop)
        if not isinstance(self.link, ClassLink):
            model = self._run(ensemble.HistGradientBoostingRegressor, own[:, 0], split, rounds)
            return _export(model, scores, _offsets(scores, model._baseline_prediction[0]))
        codes = class_codes(own)
        present = np.unique(codes[train])
        test = test & np.isin(codes, present)
        if len(present) < 2 or not (rounds or test.any()):
            return Boosted(_offsets(scores, np.zeros(len(scores))), [], np.zeros(1))
        model = self._run(
            ensemble.HistGradientBoostingClassifier, codes, Split(train, test), rounds
        )
        baseline = model._baseline_prediction[0]
        if len(scores) == 1:
            return _export(model, scores, _offsets(scores, baseline))
        offsets = np.full(len(scores), baseline.max() - np.log(2 * train.sum()))  # Half a row.
        offsets[present] = 0
        offsets[present[-len(baseline) :]] = baseline
        return _export(model, scores[present[-len(baseline) :]], _offsets(scores, offsets))

    def _run(self, kind: Any, y: np.ndarray, split: Split, rounds: int) -> Any:
        count, (train, test) = len(y), split
        leaves = int(np.clip(np.sqrt(count) / 3, 4, 64))
        model = kind(
            max_iter=rounds or int(np.clip(count // _ROWS_PER_ROUND, ROUNDS, MOST_ROUNDS)),
            max_leaf_nodes=leaves,
            max_depth=(leaves - 1).bit_length() if self.shallow else None,
            early_stopping=not rounds,
            n_iter_no_change=_PATIENCE,
            random_state=self.seed + int(test.argmax()),
            **_SETTINGS,
        )
        uneven = np.ptp(self.weights) > 0  # Equal weights would only slow it.
        checks = {} if rounds else {"X_val": self.bins[test], "y_val": y[test]}
        if uneven and checks:
            checks["sample_weight_val"] = self.weights[test]
        return model.fit(
            self.bins[train], y[train], self.weights[train] if uneven else None, **checks
        )


def best_rounds(fits: list[Boosted]) -> int:
    """Return one count for all the folds, since each one's own best would flatter its rows."""
    longest = max(len(fit.losses) for fit in fits)
    padded = [np.pad(fit.losses, (0, longest - len(fit.losses)), mode="edge") for fit in fits]
    return int(np.argmin(np.sum(padded, axis=0)))


def _export(model: Any, scores: np.ndarray, offset: Trees) -> Boosted:
    """scikit-learn has no public way to read these trees. A test compares the scores."""
    rounds = [
        [_tree(tree.nodes, score) for tree, score in zip(own, scores.tolist(), strict=True)]
        for own in model._predictors
    ]
    return Boosted(offset, rounds, -model.validation_score_)


def _tree(nodes: np.ndarray, score: int) -> Trees:
    """Parents come before their children in `nodes`."""
    is_leaf = nodes["is_leaf"].astype(bool)
    inner, places = nodes[~is_leaf], [0] * len(nodes)
    parents = np.flatnonzero(~is_leaf).tolist()
    families = zip(parents, inner["left"].tolist(), inner["right"].tolist(), strict=True)
    for count, (parent, left, right) in enumerate(families, 1):
        places[left], places[right] = places[parent], count
    found, values = np.array(places, np.uint8), np.empty(len(inner) + 1)
    values[found[is_leaf]] = nodes["value"][is_leaf]
    cuts = np.floor(inner["num_threshold"].clip(0, 255)).astype(np.uint8)
    features = inner["feature_idx"].astype(np.int32)
    sizes, scores = np.array([len(inner)], np.uint8), np.array([score], np.int32)
    return Trees(sizes, scores, found[~is_leaf], features, cuts, values)


def _offsets(scores: np.ndarray, values: np.ndarray) -> Trees:
    none, sizes = np.empty(0, np.uint8), np.zeros(len(scores), np.uint8)
    return Trees(sizes, scores.astype(np.int32), none, none.astype(np.int32), none, values)
