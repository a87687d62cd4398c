"""What every classifier shares."""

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
    """Each class's share of the neighbours' weight."""

    _coding_type = ClassCoding
    class_weight: Any

    def predict_proba(self, X: Any) -> np.ndarray | list[np.ndarray]:
        """Return the probability of each class, for each row of X.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features), or None
            None predicts each training row without itself, its copies or its group.

        Returns
        -------
        ndarray of shape (queries, classes), or a list with one for each output
        """
        sums, coding = self._find(X).predict(self._training.targets), self._training.coding
        return coding.shaped(coding.probabilities(sums))

    def predict(self, X: Any) -> np.ndarray:
        """Predict the most probable class of each row of X. A tie goes to the first.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features), or None
            None predicts each training row without itself, its copies or its group.

        Returns
        -------
        ndarray of shape (queries,), or (queries, outputs) if there are several
        """
        (find, queries), training = self._finder(X), self._training
        lookups = (find(queries[part]) for part in parts(queries.shape[0], training.width))
        labels = [training.coding.decode(one.predict(training.targets)) for one in lookups]
        return np.concatenate(labels)

    def predict_set(
        self, X: Any, confidence: float = 0.9, *, by_class: bool = False
    ) -> np.ndarray | list[np.ndarray]:
        """Return, for each row of X, a set that holds its class with the given confidence.

        A set always has the predicted class. After `fit`, it rests on training rows that were
        left out. After `calibrate`, its coverage is guaranteed. With too few rows it has every
        class, and a warning says so.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
            The rows to predict, with the columns of `fit`.
        confidence : float, default=0.9
            The share of new rows whose class is in their set, for each output on its own.
        by_class : bool, default=False
            Whether that share must hold within each class. Without it, a rare class may seldom
            be covered. With it, sets are larger.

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
        """Return the share of rows whose labels are predicted rightly.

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
        """Add training rows, and keep all that `fit` tuned. On a new model, this is `fit`.

        A batch that is refused leaves the model as it was. Sets are next calibrated on all
        the training rows; to calibrate on other rows, call `calibrate` again.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`. y may have new classes, which take their sorted place in `classes_`.
        classes : array-like, or a list with one for each output, optional
            Classes to list in `classes_` before any row has them. It is never required.
        groups, times : array-like of shape (rows,), optional
            Each is needed if `fit` had it. New rows may join old groups.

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
