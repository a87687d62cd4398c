"""A user's scikit-learn estimator as a base model, for `extra_models`.

A clone is fitted for each fold and each output, on the table and the targets as they were given.
Its predictions are turned into scores by the link, and a new row gets the mean over the folds.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from kstarnn._auto.base_models.protocol import CrossFit
from kstarnn._auto.dataset import Dataset, relative_weights
from kstarnn._auto.families import Family, Outputs
from kstarnn._auto.features import Inputs
from kstarnn._auto.given_tables.store import TableStore
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet

# Under a log link, a prediction counts as at least this share of the mean target. A smaller share
# follows small rates further, and lets one prediction of 0 cost the model more of its weight.
_LEAST_SHARE_OF_MEAN = 1e-4
_MOST_SCORES = 128  # With more, the responses are sparse, and there is no stack to join.


def read_extra_models(
    extra_models: Any, X: Any, training: TrainingSet, is_monotone: bool
) -> list["ExtraModel"]:
    """Validate the parameter `extra_models`, and return a base model for each estimator."""
    if extra_models is None:
        return []
    if not isinstance(extra_models, list | tuple):
        raise TypeError(
            "extra_models must be None or a list of estimators, even if there is only one; got "
            f"a {type(extra_models).__name__}."
        )
    if not extra_models:
        return []
    if is_monotone:
        raise ValueError(
            "extra_models cannot be used with monotonic_cst, because an extra model could break "
            "the constraint. Leave out one of the two."
        )
    n_scores = Outputs.of(training, relative_weights(training)).n_scores
    if n_scores > _MOST_SCORES:
        raise ValueError(
            f"extra_models can be stacked for up to {_MOST_SCORES} classes or outputs, but y has "
            f"{n_scores}. Fit without extra_models."
        )
    is_classifier = isinstance(training.coding, ClassCoding)
    store = TableStore(X)
    models = []
    for position, estimator in enumerate(extra_models):
        name = f"extra_models[{position}] ({type(estimator).__name__})"
        _check_estimator(estimator, name, is_classifier)
        models.append(ExtraModel(estimator, name, store))
    return models


def _check_estimator(estimator: Any, name: str, is_classifier: bool) -> None:
    if isinstance(estimator, type):
        raise TypeError(
            f"extra_models holds the class {estimator.__name__}. Give an instance of it, such as "
            f"{estimator.__name__}()."
        )
    if not (hasattr(estimator, "fit") and hasattr(estimator, "predict")):
        raise TypeError(f"{name} is not a scikit-learn estimator: it needs fit and predict.")
    has_probabilities = hasattr(estimator, "predict_proba")
    if is_classifier and not has_probabilities:
        raise TypeError(
            f"{name} has no predict_proba, which a classifier stacks. Give a classifier that has "
            "one, or wrap this one in CalibratedClassifierCV."
        )
    if has_probabilities and not is_classifier:
        raise TypeError(f"{name} is a classifier, but a regressor can stack only regressors.")
    with _named_errors(name, "be cloned"):
        fresh_copy(estimator)


def fresh_copy(estimator: Any) -> Any:
    """Clone an estimator, or copy one that scikit-learn refuses to clone.

    `clone` refuses an estimator whose `get_params` returns copies, as CatBoost's does of a list
    of `cat_features`.
    """
    try:
        return clone(estimator, safe=False)
    except RuntimeError:
        return deepcopy(estimator)


@contextmanager
def _named_errors(name: str, action: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"{name} failed to {action}. Mend it, or remove it from extra_models. It raised "
            f"{type(error).__name__}: {error}"
        ) from error


class _Output(NamedTuple):
    """Converts an estimator's predictions of one output to scores."""

    family: Family
    labels: np.ndarray | None  # A classifier's, for each of the family's columns.
    least_probability: float  # A forest often predicts exactly 0, whose logarithm is infinite.

    def scores(self, estimator: Any, table: Any) -> np.ndarray:
        if self.labels is not None:
            logs = np.log(self._probabilities(estimator, table).clip(self.least_probability))
            return logs[:, 1:] - logs[:, :1] if self.family.n_scores == 1 else logs
        predictions = _finite(estimator.predict(table), (len(table), 1))
        at_zero, at_one = self.family.predict(np.array([[0.0], [1.0]]))
        if self.family.has_log_link:
            return np.log((predictions / at_zero).clip(_LEAST_SHARE_OF_MEAN))
        return (predictions - at_zero) / (at_one - at_zero)

    def _probabilities(self, estimator: Any, table: Any) -> np.ndarray:
        """A class that the estimator's fold lacked gets 0."""
        assert self.labels is not None
        labels = self.labels.tolist()
        # Some libraries report their classes as text.
        position_of = {str(label): position for position, label in enumerate(labels)}
        position_of |= {label: position for position, label in enumerate(labels)}
        positions = [position_of[label] for label in np.asarray(estimator.classes_).tolist()]
        probabilities = np.zeros((len(table), len(labels)))
        shape = len(table), len(positions)
        probabilities[:, positions] = _finite(estimator.predict_proba(table), shape)
        return probabilities


def _finite(predictions: Any, shape: tuple[int, int]) -> np.ndarray:
    values = np.asarray(predictions, np.float64).reshape(shape)
    if not np.isfinite(values).all():
        raise ValueError("some of its predictions are NaN or infinite.")
    return values


class ExtraScorer(NamedTuple):
    """A `Scorer`. It reads the references, which are the last features."""

    name: str
    store: TableStore
    outputs: Sequence[_Output]
    estimators: Sequence[Sequence[Any]]  # For each fold, one for each output.

    def scores(self, features: np.ndarray) -> np.ndarray:
        table = self.store.cells(features[:, -self.store.width :])
        return self.fold_scores(table).mean(axis=1)

    def fold_scores(self, table: Any) -> np.ndarray:
        """Return an array of shape (rows, folds, scores)."""
        by_fold = []
        with self.store.model_lock, _named_errors(self.name, "predict"):
            for estimators in self.estimators:
                pairs = zip(self.outputs, estimators, strict=True)
                # Each gets its own copy, since some estimators change the table in place.
                by_fold.append(np.hstack([out.scores(one, copy(table)) for out, one in pairs]))
        return np.stack(by_fold, axis=1)


@dataclass(frozen=True)
class ExtraModel:
    """A `BaseModel`. It adds the references to the features, so it must follow the others."""

    estimator: Any
    name: str  # For messages.
    store: TableStore

    def fit(
        self,
        data: Dataset,
        inputs: Inputs,
        earlier: Sequence[CrossFit],
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> CrossFit:
        """The folds are fitted in turn, so that the estimator can use its own threads."""
        outputs, targets = zip(*_outputs_and_targets(data), strict=True)
        with _named_errors(self.name, "fit"):
            estimators = [
                [
                    self._fit_one(output, y, data.training.weights, fold.train)
                    for output, y in zip(outputs, targets, strict=True)
                ]
                for fold in data.folds
            ]
        scorer = ExtraScorer(self.name, self.store, outputs, estimators)
        fold_scores = scorer.fold_scores(self.store.training_rows(np.arange(len(data.weights))))
        final = scorer._replace(estimators=estimators[data.first_final_fold :])
        return CrossFit([final], fold_scores.astype(np.float32), inputs.with_references(self.store))

    def _fit_one(
        self, output: _Output, y: np.ndarray, weights: np.ndarray | None, rows: np.ndarray
    ) -> Any:
        # Many classifiers refuse a single class.
        has_one_class = output.labels is not None and (y[rows] == y[rows[0]]).all()
        estimator = DummyClassifier() if has_one_class else fresh_copy(self.estimator)
        keywords = {} if weights is None else _weight_keywords(estimator, weights[rows])
        estimator.fit(self.store.training_rows(rows), y[rows], **keywords)
        return estimator


def _outputs_and_targets(data: Dataset) -> Iterator[tuple[_Output, np.ndarray]]:
    """Yield each output that has scores, with its numbers or labels."""
    coding = data.training.coding
    compact = coding.compact(data.training.targets)
    for number, family in enumerate(data.outputs.families):
        if not isinstance(coding, ClassCoding):
            yield _Output(family, None, 0.0), compact[:, number]
        elif family.n_scores:
            classes = coding.classes[number]
            labels = classes[family.columns - coding.starts[number]]
            # A class without rows counts as half a row, as in the family's intercept.
            yield _Output(family, labels, 0.5 / len(data.rows)), classes[compact[:, number]]


def _weight_keywords(estimator: Any, weights: np.ndarray) -> Mapping[str, np.ndarray]:
    """Return the arguments that give `fit` the weights, if it takes them."""
    if not isinstance(estimator, Pipeline):
        return {"sample_weight": weights} if has_fit_parameter(estimator, "sample_weight") else {}
    step, last = estimator.steps[-1]
    keywords = _weight_keywords(last, weights)
    if get_config()["enable_metadata_routing"]:
        return keywords
    return {f"{step}__{name}": value for name, value in keywords.items()}
