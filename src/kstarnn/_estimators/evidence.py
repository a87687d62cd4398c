"""The rows behind each prediction, the queries that have none nearby, and doubtful labels."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._estimators.assessed import Assessed
from kstarnn._estimators.frames import Columns, library_of, to_frame
from kstarnn._estimators.support import gather_support
from kstarnn._estimators.targets import Classes


class Evidence(Assessed):
    """What the training rows say of a query, and of one another."""

    def explain(self, X: Any, top: int | None = None) -> Any:
        """List the training rows behind each prediction, heaviest first.

        Weight times target adds up to the prediction. For a classifier, the weights of each
        class add up to its probability.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
        top : int, optional
            List only so many rows for each query. The rest become one line whose `row` is -1,
            with their total weight and mean target, or one such line for each class. So the
            sums still hold.

        Returns
        -------
        data frame
            `query` is a position in X, and `row` one in the training data. Then come
            `row_label`, if that data had an index, `distance`, `weight` and `target`. The
            frame is Polars if X is or if pandas is not installed, and otherwise pandas.

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> model = KStarNeighborsRegressor(ratio=1).fit([[0], [1], [9]], [0, 10, 90])
        >>> model.explain([[0.25]]).round(2)
           query  row  distance  weight  target
        0      0    0      0.25    0.69     0.0
        1      0    1      0.75    0.31    10.0
        """
        _check_top(top)
        queries = self._queries(X)
        found = gather_support(
            lambda consume: self._visit(queries, consume), self._compact_targets(), top
        )
        columns = {
            "query": found.queries,
            **self._naming(found.rows),
            "distance": found.distances,
            "weight": found.weights,
            "target": self._as_labels(found.targets),
        }
        return to_frame(columns, library_of(X))

    def novelty(self, X: Any) -> np.ndarray:
        """Say how unfamiliar each row of X is, from 0 to 1.

        It is the share of training rows whose nearest other row, outside their own group, is
        closer than the query's nearest training row. Of queries like the training rows, about
        1% score above 0.99.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)

        Returns
        -------
        ndarray of shape (queries,)

        Examples
        --------
        >>> from kstarnn import KStarNeighborsRegressor
        >>> model = KStarNeighborsRegressor().fit([[0], [1], [3], [6]], [0, 10, 30, 60])
        >>> model.novelty([[1], [7.5], [50]])
        array([0. , 0.5, 1. ])
        """
        queries = self._queries(X)
        summary = self._summarize(queries, np.empty((len(self._rows), 0)))
        return self._rehearsal().novelty(summary.nearest)

    def suspect_labels(self, top: int | None = None) -> Any:
        """Rank the training rows by how much their neighbours contradict their labels.

        Each row is predicted without itself or its group, which takes about as long as
        predicting them all.

        Parameters
        ----------
        top : int, optional
            List only so many rows.

        Returns
        -------
        data frame
            `row`, `row_label` as in `explain`, `target`, the neighbours' `prediction` and
            `score`, highest first. A classifier's score runs from 0 to 1, and passes 0.5 where
            another class is more probable. A regressor's is the error as a multiple of the
            usual error at such a row. With several outputs it is the highest of their scores.

        Examples
        --------
        >>> from kstarnn import KStarNeighborsClassifier
        >>> X, y = [[x] for x in range(40)], ["low"] * 20 + ["high"] * 20
        >>> y[5] = "high"
        >>> KStarNeighborsClassifier().fit(X, y).suspect_labels(top=1)
           row target prediction  score
        0    5   high        low    1.0
        """
        _check_top(top)
        columns = {name: values[:top] for name, values in self._suspects().items()}
        had_other_frame = self._rows.names is None and hasattr(self, "feature_names_in_")
        return to_frame(columns, "polars" if had_other_frame else library_of(None))

    def _suspects(self) -> Columns:
        self._check_can_hold_out()
        self._check_n_jobs()
        parts = map(self._doubt, self._held_out_parts(np.arange(len(self._rows))))
        predictions, scores = (np.concatenate(part) for part in zip(*parts, strict=True))
        order = np.argsort(-scores, kind="stable")
        return {
            **self._naming(order),
            "target": self._as_labels(self._compact_targets()[order]),
            "prediction": predictions[order],
            "score": scores[order],
        }

    def _compact_targets(self) -> np.ndarray:
        """Return (rows, outputs) floats, or the integer codes of classes."""
        targets = self._rows.targets
        return self._coding.to_codes(targets) if sparse.issparse(targets) else targets

    def _as_labels(self, targets: np.ndarray) -> np.ndarray:
        if not isinstance(self._coding, Classes):
            return targets
        pairs = zip(self._coding.classes, targets.T, strict=True)
        return np.column_stack([classes[codes] for classes, codes in pairs])

    def _naming(self, rows: np.ndarray) -> Columns:
        """Return the columns that name training rows. Row -1 has no label."""
        if self._rows.names is None:
            return {"row": rows}
        labels = np.asarray(self._rows.names[rows])
        if (rows < 0).any():
            labels = labels.astype(labels.dtype if labels.dtype.kind in "Mm" else object)
            labels[rows < 0] = None
        return {"row": rows, "row_label": labels}


def _check_top(top: object) -> None:
    if top is not None and (isinstance(top, bool) or not isinstance(top, Integral) or int(top) < 1):
        raise ValueError(f"top must be None or a whole number from 1; got {top!r}.")
