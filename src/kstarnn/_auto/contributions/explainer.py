"""AutoKStar's `contributions`: from the model's structure where it can, and else by sampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kstarnn._auto.contributions.estimate import StackShapley
from kstarnn._auto.contributions.scores import EXACT_METHODS
from kstarnn._auto.model import StackedModel
from kstarnn._auto.source import AutoSource
from kstarnn._explanations.contributions import ShapleyExplainer, ShapleyMethod
from kstarnn._runtime.threads import map_tasks, single_threaded_blas, thread_count
from kstarnn._uncertainty.conformal import DerivedState


@dataclass(frozen=True)
class AutoExplainer(ShapleyExplainer):
    source: AutoSource

    def method(self, feature_owners: np.ndarray, n_columns: int) -> ShapleyMethod:
        model = self.source.model
        if not has_known_structure(model):
            return super().method(feature_owners, n_columns)

        def prepare() -> StackShapley:
            with single_threaded_blas():
                return StackShapley(model, feature_owners, n_columns)

        cache = self.derived.once("tables of contributions", _Unpickled)
        stack = cache.once(f"{n_columns} columns", prepare)
        n_jobs = self.source.n_jobs
        size = stack.rows_at_once

        def explain(features: np.ndarray, predictions: np.ndarray) -> np.ndarray:
            parts = [slice(start, start + size) for start in range(0, len(features), size)]
            return np.concatenate(
                map_tasks(
                    lambda rows: stack.shapley_values(features[rows], predictions[rows]),
                    parts,
                    n_jobs,
                )
            )

        return ShapleyMethod(stack.base_values, explain, 2 * size * thread_count(n_jobs))


def has_known_structure(model: StackedModel) -> bool:
    """Whether the prediction is a function of a score, whose base models have exact values.

    It is not so in a model of format 1 or 2, without base models, with a user's own model, or once
    `partial_fit` has added a class.
    """
    return (
        type(model) is StackedModel
        and model.ensemble is not None
        and len(model.ensemble.scorers) > 0
        and all(type(scorer) in EXACT_METHODS for scorer in model.ensemble.scorers)
        and not (model.added_coefficients and len(model.outputs.columns) < model.training.width)
    )


class _Unpickled(DerivedState):
    """A cache that pickles as empty. The tables are larger than the model, and quick to make."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()
