"""The model's score, as a part whose Shapley values are known exactly, and a remainder:

    s(x) = sum of beta_m g_m(x) + r(x).

The g_m are the base models. Without a local process, the remainder r is constant. With one, r is
kept small by a regression: the process and the base models predict the same target, so they can
stand in for most of it. One more GAM, fitted to the process's own output, joins the g_m to help.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from kstarnn._auto.base_models.gam.design import Design
from kstarnn._auto.base_models.gam.model import Gam
from kstarnn._auto.base_models.trees.forest import Forest
from kstarnn._auto.contributions.additive import AdditiveShap
from kstarnn._auto.contributions.tree_shap import TreeShap
from kstarnn._auto.model import StackedModel
from kstarnn._auto.predictor import BASE, Predictor
from kstarnn._auto.queries import EncodedRows, new_batches
from kstarnn._explanations.background import Background

EXACT_METHODS: Mapping[type, Callable[..., AdditiveShap | TreeShap]] = {
    Gam: AdditiveShap.of,
    Forest: TreeShap.of,
}
"""For each kind of scorer that has one, how to get its exact Shapley values."""

# More rows and features leave a smaller remainder, and make the first call slower.
_REGRESSION_ROWS = 4096
_MOST_REGRESSION_FEATURES = 200
_RIDGE = 3.0


class Scores(NamedTuple):
    """Each has the shape (rows, scores)."""

    total: np.ndarray
    remainder: np.ndarray


class SplitScore:
    """Evaluates s, r, and the Shapley values of s - r against a background."""

    def __init__(
        self, model: StackedModel, owners: np.ndarray, n_columns: int, background: Background
    ) -> None:
        assert model.ensemble is not None
        self._model = model
        self._ensemble = model.ensemble
        self._predictor = Predictor(model, model.unique)
        self._n_columns = n_columns
        self._scorers: list[Any] = list(model.ensemble.scorers)
        self._beta = model.coefficients[BASE] * model.ensemble.coefficients
        self.has_remainder = self._predictor.needs_neighbors
        if self.has_remainder:
            self._absorb_remainder(owners, background)
        self._methods = [
            EXACT_METHODS[type(scorer)](scorer, owners, *background) for scorer in self._scorers
        ]

    def __call__(self, features: np.ndarray) -> Scores:
        by_scorer = self._by_scorer(features)
        total = self._total(features, by_scorer)
        return Scores(total, total - (self._beta[:, None] * by_scorer).sum(axis=0))

    def exact_values(self, features: np.ndarray) -> np.ndarray:
        """Return the Shapley values of s - r, in an array of shape (rows, columns, scores)."""
        shape = len(features), self._n_columns, self._model.outputs.n_scores
        values = np.zeros(shape)
        for method, beta in zip(self._methods, self._beta, strict=True):
            of_scorer = np.zeros(shape)
            method.add_values(features, of_scorer)
            values += beta * of_scorer
        return values

    def coordinates(self, features: np.ndarray) -> np.ndarray:
        """Return the first features in the units of the local process, whose kernel warps them."""
        warp = self._model.local.kernels[0].kernel.warp
        return warp.transform(features)[:, : len(warp.knots)]

    def _by_scorer(self, features: np.ndarray) -> np.ndarray:
        """Return each g_m, in an array of shape (scorers, rows, scores)."""
        return np.array([scorer.scores(features) for scorer in self._scorers])

    def _total(self, features: np.ndarray, by_scorer: np.ndarray) -> np.ndarray:
        """Return s. The base models have been evaluated already."""
        predictor = self._predictor
        intercept, scorers, coefficients = self._ensemble
        base = intercept + (coefficients[:, None] * by_scorer[: len(scorers)]).sum(axis=0)
        total = np.empty(base.shape)
        for batch in new_batches(EncodedRows(features), self._model.unique, 1):
            search = predictor.search(batch) if self.has_remainder else None
            terms = predictor.terms(batch, search, predictor.term_names - {BASE})
            total[batch.positions] = predictor.stack({**terms, BASE: base[batch.positions]}, search)
        return total

    def _absorb_remainder(self, owners: np.ndarray, background: Background) -> None:
        """Regress r on the base models and on splines, over rows that mix two background rows."""
        rng = np.random.default_rng(0)
        pairs = rng.choice(len(background.weights), (2, _REGRESSION_ROWS), p=background.weights)
        chances = rng.random((_REGRESSION_ROWS, 1))
        from_first = rng.random((_REGRESSION_ROWS, self._n_columns)) < chances
        first, second = background.features[pairs]
        mixed = np.where(from_first[:, owners], first, second)
        by_scorer = self._by_scorer(mixed)
        remainder = self._total(mixed, by_scorer) - (self._beta[:, None] * by_scorer).sum(axis=0)

        coordinates = self.coordinates(mixed)
        is_used = np.ptp(coordinates, axis=0) > 0
        ranked = np.argsort(-coordinates.var(axis=0))[:_MOST_REGRESSION_FEATURES]
        design = Design(mixed, np.sort(ranked[is_used[ranked]]), [], {}, {})
        matrix = sparse.hstack([design.matrix, np.ones((len(mixed), 1))], format="csr").toarray()
        penalties = np.append(np.full(len(design.kinds), _RIDGE), 0.0)
        factor = linalg.cho_factor(matrix.T @ matrix + np.diag(penalties))

        def fit_splines(values: np.ndarray) -> np.ndarray:
            return linalg.cho_solve(factor, matrix.T @ values)

        # Each score has its own beta. By the Frisch-Waugh theorem, it is the regression of what
        # the splines leave of r on what they leave of the base models.
        left_over = np.array([one - matrix @ fit_splines(one) for one in [remainder, *by_scorer]])
        changes = np.transpose(
            [np.linalg.lstsq(one[:, 1:], one[:, 0], rcond=1e-3)[0] for one in left_over.T]
        )
        remainder -= (changes[:, None] * by_scorer).sum(axis=0)
        self._scorers.append(design.model(fit_splines(remainder))[0])
        self._beta = np.vstack([self._beta + changes, np.ones(remainder.shape[1])])
