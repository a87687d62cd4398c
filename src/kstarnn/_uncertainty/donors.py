"""Choosing the training rows that complete a query's unknown cells, by predictive mean matching.

A ridge regression of the target on the features' normal scores z gives coefficients b. It reduces
the unknown features S to one number, their linear effect e = z_S b_S. A second ridge regression
predicts the effect of the blank columns from the known features. A query's candidates are the
training rows whose predicted effect is close to its own, and its donors are evenly spread
quantiles of the candidates' actual effects. The regressions only rank rows, so they need not fit
well: a poor fit admits more candidates, and gives a wider interval.

A new level is not predicted from the other columns. These may identify a known level exactly, but
the new one is by definition none of those.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from kstarnn._training_set.rows import TrainingSet
from kstarnn._uncertainty.sampling import draw_rows
from kstarnn._uncertainty.unknown import UnknownCells

# If this share of the held-out training rows had a new level, the errors of those rows already
# set the intervals. A higher share would count that uncertainty twice.
ORDINARY_RATE = 0.5
# Candidates lie within this many standard deviations of the regression's error. A wider caliper
# blurs what the other columns say, and a narrower one leaves few candidates.
_CALIPER = 0.35
_FEWEST_CANDIDATES = 30
_LEAST_ERROR = 0.01  # As a share of the effect's standard deviation. It bounds the work.
_PENALTY_PER_FEATURE = 0.1  # In rows. It keeps a wide table's regressions from fitting noise.
# With fewer levels than this, Student's t would make an interval too wide to be of use.
_FEWEST_LEVELS = 4
# More completions would follow the distribution more closely, and each costs a prediction.
_COMPLETIONS = (20, 200)
_COMPLETIONS_PER_CLASS = 8


class UnusualCells(NamedTuple):
    """What was found in some queries. The masks have the shape (queries, columns)."""

    is_blank: np.ndarray
    is_new_level: np.ndarray
    # For each column, the share of training rows that had a new level when they were held out.
    new_level_rates: np.ndarray
    # The new levels that the model has learned to predict, such as those with familiar words.
    is_predictable: np.ndarray


class _Regression(NamedTuple):
    """With P = (Z'Z + penalty)^-1, any block of Z can be regressed on the rest at little cost."""

    scores: np.ndarray  # Z
    precision: np.ndarray  # P
    projected: np.ndarray  # Z P
    leverages: np.ndarray  # The diagonal of Z P Z'.
    coefficients: np.ndarray  # Of the targets, as (features, target columns).


class Donors:
    """A sample of the training rows. Nothing is fitted until a query needs it."""

    def __init__(
        self,
        training: TrainingSet,
        points: np.ndarray,
        point_of_row: np.ndarray,
        column_of_feature: np.ndarray,
        one_hot_features: Sequence[np.ndarray],
        ignored_columns: Sequence[int] = (),
        held_out_errors: Callable[[np.ndarray], np.ndarray] | None = None,
        n_quantities: int | None = None,
    ) -> None:
        """`one_hot_features` has each column's. No choice depends on the `ignored_columns`.

        `held_out_errors` gives the residuals of training rows. It is for a regressor that smooths
        away part of a column's effect, as a plain mean of neighbors does. Features after the first
        `n_quantities` are donated, but nothing is learned from them.
        """
        rows = draw_rows(training.usable, max(training.width, points.shape[1]))
        self._features = points[point_of_row[rows]].astype(np.float64, copy=False)
        self._targets = training.winsorized.targets[rows]
        weights = training.sample_weights_of(rows)
        self._weights = weights / weights.max()
        self._column_of_feature = column_of_feature
        self._one_hot_features = one_hot_features
        self._is_ignored = np.isin(column_of_feature, ignored_columns)
        self._errors = held_out_errors and held_out_errors(rows)
        self._n_quantities = n_quantities
        self._edges = _stratum_edges(training)

    def complete(self, features: np.ndarray, cells: UnusualCells) -> UnknownCells:
        """Choose the donors of every query that has an unusual cell."""
        n_queries, n_columns = cells.is_blank.shape
        rarities = np.where(cells.is_new_level, 1 - cells.new_level_rates, cells.is_blank)
        has_features = np.isin(np.arange(n_columns), self._column_of_feature)
        is_blank = cells.is_blank & has_features
        is_new_level = cells.is_new_level & has_features
        is_unknown = is_blank | is_new_level

        donors = np.zeros((n_queries, len(self._edges) - 1), np.int32)
        spread_factors = np.ones(n_queries)
        rows = np.flatnonzero(is_unknown.any(axis=1))
        rows_by_pattern: dict[bytes, list[int]] = {}
        for row in rows.tolist():
            pattern = is_blank[row].tobytes() + is_new_level[row].tobytes()
            rows_by_pattern.setdefault(pattern, []).append(row)
        scores = np.zeros(features.shape)
        if len(rows):
            scores[rows] = self._normal_scores(features[rows])
        for alike in rows_by_pattern.values():
            donors[alike], spread_factors[alike] = self._choose(
                scores[alike], is_blank[alike[0]], is_new_level[alike[0]]
            )
        return UnknownCells(
            donor_features=self._features,
            column_of_feature=self._column_of_feature,
            weights=np.diff(self._edges),
            missed_effects=self._missed_effects if len(rows) else None,
            is_unknown=is_unknown,
            is_blank=is_blank,
            donors=donors,
            is_averaged=(is_unknown & ~cells.is_predictable).any(axis=1),
            spread_factors=spread_factors,
            novelty=rarities.max(axis=1),
        )

    def _choose(
        self, queries: np.ndarray, is_blank: np.ndarray, is_new_level: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return the donors and the spread factor of queries that have the same unknown columns."""
        regression = self._regression
        is_unknown = (is_blank | is_new_level)[self._column_of_feature]
        # Several classes or outputs are reduced to the direction that these features move most.
        direction = np.zeros(len(is_unknown))
        vectors = np.linalg.svd(regression.coefficients[is_unknown], full_matrices=False)[0]
        direction[is_unknown] = vectors[:, 0]

        blank_direction = direction * is_blank[self._column_of_feature]
        hidden = np.flatnonzero(is_unknown | self._is_ignored)
        of_queries, of_donors, caliper = self._predict_effect(queries, blank_direction, hidden)

        weights = self._weights
        variances = [caliper**2 / _CALIPER**2 if is_blank.any() else 0.0]
        factors = [1.0]
        for column in np.flatnonzero(is_new_level).tolist():
            is_own = self._column_of_feature == column
            level_weights, n_levels = self._balance_levels(column)
            weights = weights * level_weights
            variances.append((regression.scores[:, is_own] @ direction[is_own]).var())
            factors.append(_prediction_factor(n_levels))
        mean_square = np.average(np.square(factors), weights=np.add(variances, 1e-300))

        order = np.argsort(regression.scores[:, is_unknown] @ direction[is_unknown], kind="stable")
        # Queries whose predicted effects round to the same value share their donors.
        step = caliper / 2
        steps, step_of_query = np.unique(np.rint(of_queries / step), return_inverse=True)
        donors = [
            order[self._stratified(np.abs(of_donors[order] - center), caliper, weights[order])]
            for center in steps * step
        ]
        return np.array(donors)[step_of_query], float(np.sqrt(mean_square))

    def _stratified(self, distances: np.ndarray, caliper: float, weights: np.ndarray) -> np.ndarray:
        """Return the position of the middle candidate of each stratum."""
        last = min(_FEWEST_CANDIDATES, len(distances)) - 1
        candidates = np.flatnonzero(distances <= max(caliper, np.partition(distances, last)[last]))
        cumulative = np.cumsum(weights[candidates])
        middles = (self._edges[:-1] + self._edges[1:]) / 2
        return candidates[np.searchsorted(cumulative, middles * cumulative[-1])]

    def _predict_effect(
        self, queries: np.ndarray, direction: np.ndarray, hidden: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Regress the effect z . `direction` on the features that are not `hidden`.

        Return the queries' predictions, the donors' leave-one-out predictions, and the caliper.
        The residuals of the hidden block H are Z P[:, H] P[H, H]^-1.
        """
        scores, precision, projected, leverages, _ = self._regression
        effects = scores[:, hidden] @ direction[hidden]
        if not effects.any():
            return np.zeros(len(queries)), effects, 1.0
        inverse = np.linalg.inv(precision[np.ix_(hidden, hidden)])
        residuals = projected[:, hidden] @ inverse
        leverages = leverages - (residuals * projected[:, hidden]).sum(axis=1)
        errors = residuals @ direction[hidden] / (1 - leverages)
        slopes = -precision[:, hidden] @ inverse @ direction[hidden]
        slopes[hidden] = 0
        caliper = _CALIPER * max(errors.std(), _LEAST_ERROR * effects.std())
        return (queries * slopes).sum(axis=1), effects - errors, caliper

    def _balance_levels(self, column: int) -> tuple[np.ndarray, float]:
        """Return weights that make a column's common levels count alike, and how many there are.

        A new level is no likelier to resemble a common level than another. The levels too rare
        for a one-hot feature keep their share, and count as levels the size of the rarest other.
        """
        one_hot = self._features[:, self._one_hot_features[column]] == 1
        if not one_hot.any():
            return np.ones(len(one_hot)), len(one_hot)
        is_common = one_hot.any(axis=1)
        levels = np.where(is_common, one_hot.argmax(axis=1), one_hot.shape[1])
        counts = np.bincount(levels)[levels]
        if one_hot.shape[1] == 1:  # Two levels share one feature.
            return 1 / counts, 2
        n_common = np.count_nonzero(one_hot.any(axis=0))
        weights = np.where(is_common, is_common.sum() / n_common / counts, 1.0)
        return weights, n_common + np.count_nonzero(~is_common) / counts[is_common].min()

    def _normal_scores(self, features: np.ndarray) -> np.ndarray:
        pairs = zip(features.T, self._score_tables, strict=True)
        return np.column_stack([np.interp(values, *table) for values, table in pairs])

    @cached_property
    def _missed_effects(self) -> np.ndarray | None:
        """Each column's term in a ridge regression of the residuals on the features."""
        if self._errors is None:
            return None
        scores = self._regression.scores
        coefficients = self._regression.projected.T @ self._errors
        masks = self._column_of_feature == np.arange(len(self._one_hot_features))[:, None]
        return np.stack([scores[:, mask] @ coefficients[mask] for mask in masks], axis=1)

    @cached_property
    def _score_tables(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each feature's distinct values, and the centered normal scores of their mean ranks."""
        tables = []
        for values in self._features.T[: self._n_quantities]:
            distinct, counts = np.unique(values, return_counts=True)
            scores = special.ndtri((np.cumsum(counts) - counts / 2) / len(values))
            tables.append((distinct, scores - np.average(scores, weights=counts)))
        always_zero = np.zeros(1), np.zeros(1)
        return tables + [always_zero] * (self._features.shape[1] - len(tables))

    @cached_property
    def _regression(self) -> _Regression:
        scores = self._normal_scores(self._features)
        n_features = scores.shape[1]
        penalty = max(1.0, _PENALTY_PER_FEATURE * n_features)
        precision = np.linalg.inv(scores.T @ scores + penalty * np.eye(n_features))
        projected = scores @ precision
        targets = self._targets
        if not sparse.issparse(targets):
            targets = targets / np.abs(targets).max(axis=0).clip(1e-300)  # No square overflows.
            targets = (targets - targets.mean(axis=0)) / targets.std(axis=0).clip(1e-12)
        leverages = (projected * scores).sum(axis=1)
        return _Regression(scores, precision, projected, leverages, (targets.T @ projected).T)


def _stratum_edges(training: TrainingSet) -> np.ndarray:
    """Divide the candidates' ranks, from 0 to 1, into strata that each give one donor.

    A regressor's strata narrow toward both ends, where its intervals are set. A classifier's are
    equal, and numerous enough to give each class its share.
    """
    if not sparse.issparse(training.targets):
        return (1 - np.cos(np.linspace(0, np.pi, _COMPLETIONS[0] + 1))) / 2
    return np.linspace(0, 1, np.clip(_COMPLETIONS_PER_CLASS * training.width, *_COMPLETIONS) + 1)


def _prediction_factor(n_levels: float) -> float:
    """Return how much wider a new level's 90% range is than the spread of L known levels says.

    For normal effects that is sqrt((L + 1) / (L - 1)) * t / z, with L - 1 degrees of freedom.
    """
    degrees = max(n_levels, _FEWEST_LEVELS) - 1
    return float(np.sqrt(1 + 2 / degrees) * special.stdtrit(degrees, 0.95) / special.ndtri(0.95))
