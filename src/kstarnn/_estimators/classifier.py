"""The methods that all classifiers share."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from kstarnn._estimators.model import Model, can_grow
from kstarnn._neighborhoods.source import parts
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.growth import declared_labels
from kstarnn._training_set.labels import as_array, refuse_missing
from kstarnn._training_set.rows import FitArguments, TrainingSet
from kstarnn._uncertainty.ranking import check_confidence
from kstarnn._uncertainty.sets import Sets


class Classifier(ClassifierMixin, Model):
    """A model in which a class's probability is the total weight of its neighbours."""

    _coding_type = ClassCoding
    class_weight: Any

    def predict_proba(self, X: Any) -> np.ndarray | list[np.ndarray]:
        """Return the probability of each class, for each row of X.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features), or None
            The rows to predict. With None, each training row is predicted with itself, its
            duplicates and its group left out.

        Returns
        -------
        ndarray of shape (queries, classes), or a list with one for each output
        """
        sums = self._find(X).predict(self._training.targets)
        coding = self._training.coding
        return coding.shaped(coding.probabilities(sums))

    def predict(self, X: Any) -> np.ndarray:
        """Predict the most probable class of each row of X. Ties go to the first in `classes_`.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features), or None
            The rows to predict. With None, each training row is predicted with itself, its
            duplicates and its group left out.

        Returns
        -------
        ndarray of shape (queries,), or (queries, outputs) if there are several
        """
        find, queries = self._finder(X)
        training = self._training
        # Working in batches avoids holding every class's probability for every query at once.
        lookups = (find(queries[part]) for part in parts(queries.shape[0], training.width))
        labels = [training.coding.decode(lookup.predict(training.targets)) for lookup in lookups]
        return np.concatenate(labels)

    def predict_set(
        self, X: Any, confidence: float = 0.9, *, by_class: bool = False
    ) -> np.ndarray | list[np.ndarray]:
        """Return a set of classes for each row of X, which is likely to contain the true class.

        A set always contains the predicted class. After `fit`, the sets are based on leave-one-out
        predictions of training rows. After `calibrate`, their coverage is guaranteed. If there are
        too few rows for the requested confidence, the sets contain every class and a warning is
        given.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
            The rows to predict, with the columns of `fit`.
        confidence : float, default=0.9
            The fraction of new rows whose set should contain the true class, for each output
            separately.
        by_class : bool, default=False
            Whether to reach that coverage within every class, and not only on average. This makes
            the sets larger, but without it a rare class may seldom be covered.

        Returns
        -------
        bool ndarray of shape (queries, classes), or a list with one for each output
            The columns follow `classes_`.

        Examples
        --------
        >>> from kstarnn import KStarNeighborsClassifier
        >>> X = [[0]] * 20 + [[1]] * 20
        >>> y = ["cat"] * 30 + ["dog"] * 10
        >>> KStarNeighborsClassifier().fit(X, y).predict_set([[0], [1]]).tolist()
        [[True, False], [True, True]]
        """
        confidence = check_confidence(confidence)
        return self._uncertainty().predict(self._check_queries(X), confidence, by_class)

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the accuracy: the fraction of rows whose labels are predicted correctly.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float

        Examples
        --------
        >>> from kstarnn import KStarNeighborsClassifier
        >>> model = KStarNeighborsClassifier(ratio=1).fit([[0], [5]], ["cat", "dog"])
        >>> model.score([[1], [4]], ["cat", "cat"])
        0.5
        """
        refuse_missing(as_array(y), "y", "Drop the rows that have no label.")
        return super().score(X, y, sample_weight)

    @available_if(can_grow)
    def partial_fit(
        self,
        X: Any,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Self:
        """Add training rows without tuning again. On an unfitted model, this calls `fit`.

        If the batch is invalid, the model is left unchanged. Any calibration is discarded, so the
        prediction sets are again based on the training rows until you call `calibrate`.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`. New classes in y are inserted into `classes_` in sorted order.
        classes : array-like, or a list with one for each output, optional
            Classes to list in `classes_` before any row has them. It is never required.
        groups, times : array-like of shape (rows,), optional
            Each is required if it was given to `fit`. New rows may belong to existing groups.

        Returns
        -------
        self

        Examples
        --------
        >>> from kstarnn import KStarNeighborsClassifier
        >>> model = KStarNeighborsClassifier(ratio=1).fit([[0], [5]], ["cat", "dog"])
        >>> model.partial_fit([[9]], ["cow"]).predict([[1], [8]]).tolist()
        ['cat', 'cow']
        """
        declared = None if classes is None else declared_labels(classes)
        return self._partial_fit(X, FitArguments(y, sample_weight, groups, times, classes=declared))

    def _uncertainty(self) -> Sets:
        source = self._neighbors()
        return Sets(self._training, source, self._derived)

    def _adopt(self, training: TrainingSet) -> None:
        super()._adopt(training)
        self.classes_ = training.coding.shaped(training.coding.classes)
        self.outputs_2d_ = isinstance(self.classes_, list)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags
