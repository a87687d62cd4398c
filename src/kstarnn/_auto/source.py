"""AutoKStar as a `NeighborSource`: it divides queries into batches and runs them on threads."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from kstarnn._auto.attribution.weights import reproduce
from kstarnn._auto.dataset import subsample
from kstarnn._auto.given_tables.store import NumberedRows
from kstarnn._auto.growth import add_rows, fit_added_coefficients
from kstarnn._auto.model import StackedModel
from kstarnn._auto.predictor import Predictor, Search
from kstarnn._auto.queries import Batch, EncodedRows, held_out_batches, new_batches
from kstarnn._auto.unusual import UnusualCellFinder, draw_blanks
from kstarnn._columns.column import Column
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._runtime.threads import run_tasks
from kstarnn._search.contract import Consumer
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block

_NEIGHBORS_FOR_IMPORTANCES = 30
_ROWS_FOR_TYPICAL_ERROR = 256  # They give it to within about 5%.


class AutoSource:
    """A model, and the threads that it runs on."""

    _imputes_levels = True
    forecast_scale_ignores_features = True  # See `Intervals`.

    def __init__(self, model: StackedModel, n_jobs: int | None = None) -> None:
        self.model = model
        self.n_jobs = n_jobs
        # It keeps what takes a pass over all the rows to work out, so `with_jobs` shares it.
        self._predictor = self.predictor_among(model.unique)
        self._unusual_cell_finder: UnusualCellFinder | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model,)

    def with_jobs(self, n_jobs: int | None) -> Self:
        if n_jobs == self.n_jobs:
            return self
        other = object.__new__(type(self))
        vars(other).update(vars(self), n_jobs=n_jobs)
        return other

    @property
    def loss(self) -> str:
        """The loss that the model was fitted with, whatever the estimator's parameter now says."""
        return self.model.outputs.families[0].name

    @property
    def n_quantities(self) -> int:
        """How many of the first features are quantities, which other models may learn from."""
        return self.model.feature_map.n_quantities

    def encode(
        self, schema: FrameSchema, columns: Sequence[Column], given: NumberedRows | None = None
    ) -> EncodedRows:
        """Encode new rows, and choose completions for any first blanks and new levels."""
        if self._unusual_cell_finder is None:
            self._unusual_cell_finder = UnusualCellFinder(schema, self.model, self._imputes_levels)
        rows = self.model.encode(schema, columns, given)
        return self._unusual_cell_finder.complete(columns, rows)

    def find(self, queries: EncodedRows | np.ndarray) -> Lookup:
        """Look up new rows. Bare features skip the exact-match lookup."""
        rows = queries if isinstance(queries, EncodedRows) else EncodedRows(queries)
        batches = new_batches(rows, self.model.unique, self.n_jobs)
        return self._lookup(self._predictor, lambda: batches, rows.features)

    def find_held_out(self, rows: np.ndarray) -> Lookup:
        model = self.model
        unique = model.unique.without(rows)
        return self._lookup(
            self.predictor_among(unique),
            lambda: held_out_batches(unique, model.point_features, model.fold_of_row, self.n_jobs),
            model.point_features[unique.of_row[rows]],
        )

    def objective(self, block: Block) -> np.ndarray:
        """AutoKStar minimizes no bound. It reports `ratio * radius` at a nominal ratio of 2."""
        return 2 * block.radius

    def grown(self, rows: EncodedRows, training: TrainingSet) -> "AutoSource":
        """Return a source of `training`, whose last rows are `rows`."""
        features = draw_blanks(rows, training, self._predict, self._held_out_errors)
        model = add_rows(self.model, replace(rows, features=features), training, self.n_jobs)
        coefficients = fit_added_coefficients(model, self.n_jobs)
        return AutoSource(replace(model, added_coefficients=coefficients), self.n_jobs)

    def simplified(self) -> Self:
        """Return a cheaper source that relies on the same columns: one kernel, fewest neighbors."""
        local = self.model.local
        n_neighbors = min(local.n_neighbors, _NEIGHBORS_FOR_IMPORTANCES)
        local = replace(local, kernels=local.kernels[:1], n_neighbors=n_neighbors)
        return type(self)(replace(self.model, local=local), self.n_jobs)

    def predictor_among(self, unique: UniquePoints) -> Predictor:
        return Predictor(self.model, unique)

    def _predict(self, features: np.ndarray) -> np.ndarray:
        """Predict on the calling thread, which may be one of a pool."""
        return self.with_jobs(1).find(features).predict(self.model.training.targets)

    def _held_out_errors(self) -> np.ndarray:
        """Return a regressor's errors on a few training rows, or zeros if none can be held out."""
        training = self.model.training
        if not training.can_hold_out:
            return np.zeros((1, training.width))
        rng = np.random.default_rng(0)
        rows = subsample(training.validation_rows, _ROWS_FOR_TYPICAL_ERROR, rng)
        return training.targets[rows] - self.find_held_out(rows).predict(training.targets)

    def _answer(self, predictor: Predictor, batch: Batch, search: Search | None) -> np.ndarray:
        """Predict a batch. A query with unknown cells gets the mean over its completions."""
        predictions = predictor.predict(batch, search)
        if (unknown := batch.rows.unknown) is not None:
            width = self.model.training.width
            for rows, features in unknown.completions(
                batch.rows.features, width, only_averaged=True
            ):
                predictions[rows] = unknown.mean(self._predict(features))
        return predictions

    def _lookup(
        self, predictor: Predictor, batches: Callable[[], Sequence[Batch]], features: np.ndarray
    ) -> Lookup:
        def estimate(consume: Consumer | None) -> np.ndarray:
            predictions = np.empty((len(features), self.model.training.width))

            def answer(batch: Batch) -> None:
                search = None
                if consume is not None:
                    search = predictor.search(batch)
                    consume(predictor.neighborhood(batch, search)._replace(queries=batch.positions))
                predictions[batch.positions] = self._answer(predictor, batch, search)

            run_tasks(answer, batches(), self.n_jobs)
            return predictions

        def attribute(consume: Consumer) -> None:
            def answer(batch: Batch) -> None:
                search = predictor.search(batch)
                block = reproduce(
                    predictor.neighborhood(batch, search),
                    self._answer(predictor, batch, search),
                    search.local,
                    batch.leave_out,
                    predictor.class_points,
                )
                consume(block._replace(queries=batch.positions))

            run_tasks(answer, batches(), self.n_jobs)

        return Lookup(attribute, len(features), predictor.unique, features, estimate)
