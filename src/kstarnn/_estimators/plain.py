"""Estimators that take the metric as given and have one setting, which they can tune."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from kstarnn._estimators.base import Model
from kstarnn._estimators.inputs import check_points
from kstarnn._estimators.scoring import make_loss
from kstarnn._estimators.summary import Summary, Visit, average, summarize
from kstarnn._estimators.training import Pool, TrainingSet
from kstarnn._search.contract import Consumer, Points
from kstarnn._search.metrics import resolve_metric
from kstarnn._tuning.choice import score_grid
from kstarnn._tuning.held_out import HeldOut, sample_rows
from kstarnn._weights.blocks import Block, Targets
from kstarnn._weights.checks import check_positive
from kstarnn._weights.weighting import Weighting


class PlainModel(Model):
    """A subclass names its setting, and gives the weighting and the grid for it."""

    _setting: ClassVar[str]
    """The parameter to tune. Its fitted value goes in the attribute of that name plus `_`."""

    _widens_upward: ClassVar[bool]
    """Whether a larger value gives a larger neighbourhood."""

    metric: str | Callable[..., float]
    p: float
    metric_params: dict[str, Any] | None
    algorithm: str
    scoring: Any

    _training: TrainingSet
    _weighting: Weighting

    @abstractmethod
    def _weighting_at(self, value: float) -> Weighting:
        """Return the weighting at one value of the setting."""

    @abstractmethod
    def _grid(self, held_out: HeldOut) -> np.ndarray:
        """Return the values that "auto" tries."""

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Index a copy of the training rows, and tune unless the setting is a number.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (rows, features)
            Finite numbers, on scales that make the metric meaningful. With
            ``metric="precomputed"``, the square matrix of distances.
        y : array-like of shape (rows,) or (rows, outputs)
        sample_weight : array-like of shape (rows,), optional
            A weight of 2 counts as two copies of the row.
        groups : array-like of shape (rows,), optional
            Rows that belong together, such as the measurements of one patient. Whatever
            leaves a row out then leaves out its whole group.

        Returns
        -------
        self
        """
        with self._all_or_nothing():
            choices = check_choices(getattr(self, self._setting), self._setting)
            points = check_points(self, X, reset=True)
            self._read_rows(X, points.shape[0], y, sample_weight, groups)
            metric = resolve_metric(self.metric, self.p, self.metric_params, points)
            metric.check(points, training=True)
            self._training = TrainingSet.build(
                points, self._rows, metric, self.algorithm, self.n_jobs
            )
            self.tuning_curve_: dict[str, np.ndarray] | None = None
            self._settle(choices if isinstance(choices, float) else self._tune(points, choices))
        return self

    def _settle(self, value: float) -> None:
        """Finish a fit, once the training set is in place."""
        setattr(self, f"{self._setting}_", value)
        self._weighting = self._weighting_at(value)
        self.algorithm_ = self._training.index.algorithm
        self.n_samples_fit_ = len(self._rows)

    def _tune(self, points: Points, choices: np.ndarray | None) -> float:
        rows = self._rows
        if len(rows.usable) == 1:  # Every value predicts the same.
            return 1.0 if choices is None else float(choices[0])
        if not rows.can_hold_out:
            raise ValueError(
                f"Tuning leaves out whole groups, but there is one group. Give {self._setting} "
                "as a number, or fit without groups."
            )
        sample = sample_rows(points, rows.targets, rows.weights)
        held_out = self._training.held_out(sample, self._weighting_at(1.0).pools, self.n_jobs)
        values = np.unique(self._grid(held_out) if choices is None else choices)
        widest_first = slice(None, None, -1 if self._widens_upward else 1)
        weights = None if rows.weights is None else rows.weights[sample]
        loss = make_loss(self.scoring, self._coding, rows.targets[sample], weights)
        grid = [self._weighting_at(float(value)) for value in values[widest_first]]
        curve = score_grid(held_out, grid, loss)
        self.tuning_curve_ = {
            self._setting: values,
            "loss": curve.losses[widest_first],
            "mean_k": curve.mean_k[widest_first],
        }
        return float(values[widest_first][curve.best])

    def _check_queries(self, X: Any) -> Points:
        points = check_points(self, X, reset=False)
        self._training.metric.check(points)
        return points

    def _visit(self, queries: Points, consume: Consumer) -> None:
        self._visitor(self._training, queries)(consume)

    def _visit_held_out(self, rows: np.ndarray, consume: Consumer) -> None:
        self._held_out_visitor(self._training, rows)(consume)

    def _objective(self, block: Block) -> np.ndarray:
        return self._weighting.objective(block)

    def _average(self, queries: Points, values: Targets) -> np.ndarray:
        if (pool := self._pool(queries)) is None:
            return super()._average(queries, values)
        visit = self._visitor(pool.training, queries)
        return average(visit, queries.shape[0], pool.condense(values))

    def _summarize(self, queries: Points, values: Targets) -> Summary:
        if (pool := self._pool(queries)) is None:
            return super()._summarize(queries, values)
        visit = self._visitor(pool.training, queries)
        return summarize(visit, queries.shape[0], pool.condense(values), pool.sizes)

    def _summarize_held_out(self, rows: np.ndarray, values: Targets) -> Summary:
        pool = self._training.pool_around(rows, self.n_jobs) if self._weighting.pools else None
        if pool is None:
            return super()._summarize_held_out(rows, values)
        visit = self._held_out_visitor(pool.training, pool.sites[rows])
        return summarize(visit, len(rows), pool.condense(values), pool.sizes)

    def _training_features(self, rows: np.ndarray) -> Points | None:
        training = self._training
        return None if training.metric.name == "precomputed" else training.index.take(rows)

    def _pool(self, queries: Points) -> Pool | None:
        return self._training.pool(queries.shape[0], self.n_jobs) if self._weighting.pools else None

    def _visitor(self, training: TrainingSet, queries: Points) -> Visit:
        return self._weighed(training, partial(training.search, queries))

    def _held_out_visitor(self, training: TrainingSet, rows: np.ndarray) -> Visit:
        return self._weighed(training, partial(training.search_held_out, rows))

    def _weighed(self, training: TrainingSet, search: Callable[..., None]) -> Visit:
        weighting = self._weighting
        return lambda consume: search(
            weighting.rule, training.weighing(weighting, consume), self.n_jobs
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        may_scan = self.algorithm in ("auto", "brute")
        tags.input_tags.sparse = may_scan and self.metric != "precomputed"
        return tags


def check_choices(given: Any, name: str) -> float | np.ndarray | None:
    """Return a fixed value, the values to choose from, or None for "auto"."""
    if isinstance(given, str):
        if given != "auto":
            raise ValueError(f"{name} must be 'auto', a number or a list; got {given!r}.")
        return None
    if not isinstance(given, Iterable):
        return check_positive(given, name)
    values = np.array(
        [check_positive(value, f"Each {name}") for value in np.ravel(list(given)).tolist()]
    )
    if not values.size:
        raise ValueError(f"{name} is an empty list. Give at least one value, or 'auto'.")
    return values
