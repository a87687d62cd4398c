"""The stacking equation. For a query x, the score is

    s(x) = c0 + c1 b(x) + c2 link(sum of w_i r_i) + c3 (sum of w_i e_i) + c4 f(x) (sum of w'_i e_i),

and the prediction is its inverse link, clipped to possible values. Here

    b(x)   is the base score: the stacked GAM and boosted trees,
    r_i    is training row i's response, and e_i is its residual under the base score,
    w_i    are the kriging weights of the local Gaussian process,
    w'_i   are those of a second process, whose kernel was trained on the residuals, and
    f(x)   is exp(-d^2), with d the distance to the nearest row under that second kernel.

A term whose coefficient was not worth fitting is absent, and is never computed. A held-out
training row is answered in the same way, by the base models and kernels of its fold.
"""

from collections.abc import Collection
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kstarnn._auto.class_points import ClassPoints
from kstarnn._auto.exact_match import MatchTable
from kstarnn._auto.families import dense
from kstarnn._auto.local.merging import merge
from kstarnn._auto.local.process import Neighbors
from kstarnn._auto.model import StackedModel
from kstarnn._auto.queries import Batch
from kstarnn._auto.stacking import INTERCEPT, Terms, combine
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block, Targets

BASE = "base"  # c1
LOCAL_MEAN = "local_mean"  # c2
LOCAL_RESIDUAL = "local_residual"  # c3
SHORT_RANGE_RESIDUAL = "short_range_residual"  # c4
TERMS = (INTERCEPT, BASE, LOCAL_MEAN, LOCAL_RESIDUAL, SHORT_RANGE_RESIDUAL)

# In the neighborhood that users see, the second process has half the weight of the first.
_RESIDUAL_PROCESS_SHARE = 1 / 3


class Search(NamedTuple):
    """What the local processes found for a batch."""

    local: Neighbors
    residual: Neighbors | None


class Predictor:
    """Answers batches of queries from the points `unique`, which may have leave-out points."""

    def __init__(self, model: StackedModel, unique: UniquePoints) -> None:
        self.model = model
        self.unique = unique
        self._residuals: dict[int, np.ndarray] = {}

    def predict(self, batch: Batch, search: Search | None = None) -> np.ndarray:
        """Return a value for each column of the targets."""
        estimates = self.matched(batch, self.estimate(batch, search))
        if batch.leave_out.positions is None or self.class_points is None:
            return self.model.clipping(estimates)
        return self.model.clipping(estimates, self.class_points.visible_classes(batch.leave_out))

    def estimate(self, batch: Batch, search: Search | None) -> np.ndarray:
        """Evaluate the stacking equation. Search only if it needs the neighbors."""
        model = self.model
        if search is None and self.needs_neighbors:
            search = self.search(batch)
        scores = self.stack(self.terms(batch, search, self.term_names), search)
        estimates = model.outputs.predict(scores, model.training.width)
        if search is None or model.added_coefficients is None:
            return estimates
        return self._with_new_classes(estimates, search)

    @property
    def term_names(self) -> set[str]:
        """The terms that have a coefficient."""
        return {*self.model.coefficients, *(self.model.added_coefficients or ())}

    @property
    def needs_neighbors(self) -> bool:
        return bool(self.model.added_coefficients or self.term_names - {INTERCEPT, BASE})

    def stack(self, terms: Terms, search: Search | None) -> np.ndarray:
        """Return the score s(x), given the terms of the equation."""
        added = self.model.added_coefficients
        scores = combine(self.model.coefficients, terms)
        if search is not None and added is not None:
            scores += self.added_share(search) * (combine(added, terms) - scores)
        return scores

    def matched(self, batch: Batch, estimates: np.ndarray) -> np.ndarray:
        """Apply the exact-match lookup, if the model has one and the queries have keys."""
        if batch.rows.keys is not None:
            self._match_table.apply(batch.rows.keys, estimates)
        return estimates

    def terms(self, batch: Batch, search: Search | None, names: Collection[str]) -> Terms:
        """Return the terms of the equation that `names` lists."""
        outputs = self.model.outputs
        terms = {INTERCEPT: np.ones((len(batch.positions), outputs.n_scores))}
        if BASE in names:
            terms[BASE] = self.base_scores(batch)
        if search is None:
            return terms
        if LOCAL_MEAN in names:
            terms[LOCAL_MEAN] = outputs.link(search.local.block.average(self._responses))
        if LOCAL_RESIDUAL in names:
            terms[LOCAL_RESIDUAL] = self._correction(search.local.block, batch.fold)
        if SHORT_RANGE_RESIDUAL in names and search.residual is not None:
            # A residual that is local, to a week or a street, says nothing of a distant query.
            block = search.residual.block
            nearest = np.minimum.reduceat(block.distances, block.indptr[:-1])
            fading = np.exp(-(nearest**2))[:, None]
            terms[SHORT_RANGE_RESIDUAL] = fading * self._correction(block, batch.fold)
        return terms

    def base_scores(self, batch: Batch) -> np.ndarray:
        assert self.model.ensemble is not None
        assert self.model.base_scores is not None
        if batch.leave_out.positions is None:
            return self.model.ensemble.scores(batch.rows.features)
        return self.model.base_scores.of_fold(batch.fold, batch.leave_out.rows)

    def search(self, batch: Batch) -> Search:
        arguments = batch.rows.features, batch.fold, batch.leave_out
        process = self.model.residual_process
        residual = None if process is None else process.neighbors(*arguments)
        return Search(self.model.local.neighbors(*arguments), residual)

    def neighborhood(self, batch: Batch, search: Search) -> Block:
        """Return the points that the processes used. Their weights need not give the estimate."""
        local = search.local
        if search.residual is None:
            return local.block
        other = local.metric.with_distances(local.queries, search.residual.block, self.unique)
        shares = (local.block, 1 - _RESIDUAL_PROCESS_SHARE), (other, _RESIDUAL_PROCESS_SHARE)
        # `merge` takes the mean of the two, so each share is doubled.
        doubled = [block._replace(weights=2 * share * block.weights) for block, share in shares]
        return merge(doubled, len(self.unique.total_weights))

    def added_share(self, search: Search) -> np.ndarray:
        """Return the share of each query's weight that lies on rows from `partial_fit`."""
        block = search.local.block
        sizes = np.abs(block.weights)
        return (block.sums(sizes * self._added_shares[block.rows]) / block.sums(sizes))[:, None]

    @cached_property
    def class_points(self) -> ClassPoints | None:
        """None for a regressor."""
        is_regressor = isinstance(self.model.training.targets, np.ndarray)
        return None if is_regressor else ClassPoints.of(self.unique)

    def _with_new_classes(self, estimates: np.ndarray, search: Search) -> np.ndarray:
        """A class that came after `fit` has no score. It gets its share of the neighbors."""
        is_new = np.ones(estimates.shape[1], bool)
        is_new[self.model.outputs.columns] = False
        if not is_new.any():
            return estimates
        shares = search.local.block.average(self.unique.mean_targets).clip(0, 1) * is_new
        for start, stop in pairwise(self.model.training.coding.starts):
            left_over = 1 - shares[:, start:stop].sum(axis=1, keepdims=True)
            estimates[:, start:stop] *= left_over.clip(0)
        return estimates + shares

    @cached_property
    def _row_responses(self) -> Targets:
        return self.model.outputs.response(self.model.training.winsorized.targets)

    @cached_property
    def _responses(self) -> Targets:
        return self.unique.means(self._row_responses)

    def _correction(self, block: Block, fold: int) -> np.ndarray:
        return self.model.outputs.correction(block.average(self._residuals_of(fold)))

    def _residuals_of(self, fold: int) -> np.ndarray:
        """Return each point's residual under the very models that score the query.

        For a held-out row, those have not seen it, so no neighbor's residual leaks its target.
        """
        if fold not in self._residuals:
            assert self.model.base_scores is not None
            scores = self.model.base_scores.of_fold(fold)
            residuals = self.model.outputs.residuals(scores, dense(self._row_responses))
            self._residuals[fold] = self.unique.means(residuals)
        return self._residuals[fold]

    @cached_property
    def _added_shares(self) -> np.ndarray:
        is_added = np.arange(len(self.model.training)) >= self.model.n_fitted_rows
        return self.unique.means(is_added[:, None].astype(np.float64))[:, 0]

    @cached_property
    def _match_table(self) -> MatchTable:
        assert self.model.exact_match is not None
        return self.model.exact_match.table(self.model.training.targets, self.unique.weights)
