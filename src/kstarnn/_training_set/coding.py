"""Encode the user's y as a matrix of targets, and decode weighted sums of them as predictions.

Classes are one-hot encoded, so one formula, sum(weight_i * target_i), gives both a regressor's
prediction and a classifier's probabilities. The *compact* form of the targets has one column for
each output: the value itself, or the position of the class.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from kstarnn._training_set.labels import as_array, refuse_missing, union

_ADVICE = "Drop the rows that have no label."
_TIE = 1e-12  # Probabilities closer than this differ only by rounding.


@dataclass(frozen=True)
class NumberCoding:
    """The coding of a regressor's y: one column for each output."""

    flat: bool  # Whether y had one dimension.

    @classmethod
    def of(cls, y: Any) -> "NumberCoding":
        return cls(_as_array(y).ndim == 1)

    def encode(self, y: Any) -> np.ndarray:
        given = _as_array(y)
        refuse_missing(given, "y", _ADVICE)
        try:
            values = np.array(given, np.float64, order="C").reshape(len(given), -1)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"A regressor's y must be numbers ({error}). For labels, use the classifier."
            ) from error
        if not np.isfinite(values).all():
            refuse_missing(values, "y", _ADVICE)  # It was the text "nan".
            row = np.argwhere(np.isinf(values))[0, 0]
            raise ValueError(f"Input y contains infinity, at row {row}. Targets must be finite.")
        return values

    def decode(self, sums: np.ndarray) -> np.ndarray:
        """Give rows of targets, or their weighted sums, the shape that y had."""
        return sums[:, 0] if self.flat else sums

    def compact(self, targets: np.ndarray) -> np.ndarray:
        """Return one column for each output."""
        return targets

    def spell(self, compact: np.ndarray) -> np.ndarray:
        """Convert compact targets back to the user's values."""
        return compact


@dataclass(frozen=True)
class ClassCoding:
    """The coding of a classifier's y: one-hot columns, with the outputs side by side."""

    classes: tuple[np.ndarray, ...]  # Sorted, for each output.

    @classmethod
    def of(cls, y: Any) -> "ClassCoding":
        return cls(tuple(np.unique(column) for column in label_columns(y, warn=True)))

    @property
    def flat(self) -> bool:
        return len(self.classes) == 1

    @property
    def starts(self) -> np.ndarray:
        """The first column of each output, and then the number of columns."""
        return np.cumsum([0, *map(len, self.classes)])

    def encode(self, y: Any) -> sparse.csr_array:
        columns = label_columns(y)
        if len(columns) != len(self.classes):
            raise ValueError(f"y has {len(columns)} columns, but had {len(self.classes)} in fit.")
        codes = [_codes(*pair) for pair in zip(self.classes, columns, strict=True)]
        return self.from_codes(np.column_stack(codes))

    def from_codes(self, codes: np.ndarray) -> sparse.csr_array:
        """Return the targets of a matrix of positions among each output's classes."""
        indices = (codes + self.starts[:-1]).astype(np.int32).ravel()
        indptr = np.arange(0, codes.size + 1, codes.shape[1], dtype=np.int32)
        shape = (len(codes), self.starts[-1])
        return sparse.csr_array((np.ones(codes.size), indices, indptr), shape=shape)

    def compact(self, targets: sparse.csr_array) -> np.ndarray:
        """Return each row's position among each output's classes."""
        return targets.indices.reshape(-1, len(self.classes)) - self.starts[:-1]

    def spell(self, codes: np.ndarray) -> np.ndarray:
        """Convert compact targets back to the user's labels."""
        pairs = zip(self.classes, codes.T, strict=True)
        return np.column_stack([classes[positions] for classes, positions in pairs])

    def shaped(self, outputs: Sequence[np.ndarray]) -> Any:
        """Return one array for a single output and a list for several, as scikit-learn does."""
        return outputs[0] if self.flat else list(outputs)

    def including(self, labels: Sequence[np.ndarray], name: str) -> "ClassCoding":
        """Return a coding with each output's `labels` added. `name` is used in error messages."""
        if len(labels) != len(self.classes):
            raise ValueError(
                f"{name} has {len(labels)} outputs, but the model has {len(self.classes)}."
            )
        pairs = zip(self.classes, labels, strict=True)
        return ClassCoding(tuple(union(old, np.unique(new), name) for old, new in pairs))

    def recode(self, targets: sparse.csr_array, old: "ClassCoding") -> sparse.csr_array:
        """Re-encode targets from the coding `old`, which has only some of these classes."""
        if self.starts[-1] == old.starts[-1]:
            return targets
        columns = zip(self.classes, old.classes, old.compact(targets).T, strict=True)
        return self.from_codes(
            np.column_stack([np.searchsorted(now, before)[codes] for now, before, codes in columns])
        )

    def probabilities(self, sums: np.ndarray) -> list[np.ndarray]:
        """Split weighted sums into each output's class probabilities.

        Rounding errors are removed, so that probabilities lie in [0, 1] and tied classes are
        exactly equal.
        """
        outputs = []
        for part in [sums] if self.flat else np.split(sums, self.starts[1:-1], axis=1):
            top = part.max(axis=1, keepdims=True)
            part = np.where(part >= top - _TIE, top, np.maximum(part, 0))
            outputs.append(np.divide(part, part.sum(axis=1, keepdims=True), out=part))
        return outputs

    def decode(self, sums: np.ndarray) -> np.ndarray:
        """Return the most probable labels, in the shape that y had."""
        pairs = zip(self.classes, self.probabilities(sums), strict=True)
        labels = [classes[part.argmax(axis=1)] for classes, part in pairs]
        return labels[0] if self.flat else np.column_stack(labels)

    def weigh(
        self, class_weight: Any, targets: sparse.csr_array, weights: np.ndarray | None
    ) -> np.ndarray | None:
        """Multiply the row weights by the weight of each row's classes."""
        if class_weight is None:
            return weights
        given = np.ones(targets.shape[0]) if weights is None else weights
        choices = [class_weight] * len(self.classes)
        if isinstance(class_weight, list):
            choices = class_weight
        if len(choices) != len(self.classes) or (isinstance(class_weight, dict) and not self.flat):
            raise ValueError("With several outputs, class_weight is a list with a dict for each.")
        result = given.copy()
        for choice, classes, codes in zip(
            choices, self.classes, self.compact(targets).T, strict=True
        ):
            result *= class_weights(choice, classes, np.bincount(codes, given, len(classes)))[codes]
        if not result.any():
            raise ValueError("class_weight leaves every row with a weight of zero.")
        return result


Coding = NumberCoding | ClassCoding


def label_columns(y: Any, *, warn: bool = False) -> list[np.ndarray]:
    """Return the checked labels of each output."""
    given = _as_array(y)
    refuse_missing(given, "y", _ADVICE)
    if given.dtype == object:  # Nullable pandas columns arrive so.
        texts = [isinstance(label, str) for label in given.flat]
        if any(texts) and not all(texts):
            raise ValueError("y mixes text with other labels. Use one type throughout.")
        given = given if any(texts) else np.array(given.tolist())
    if given.dtype.kind == "f":
        check_classification_targets(check_array(given, ensure_2d=False, input_name="y"))
    if given.ndim == 1 or given.shape[1] == 1:
        return [column_or_1d(given, warn=warn)]
    return list(given.T)


def _as_array(y: Any) -> np.ndarray:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    given = y.toarray() if sparse.issparse(y) else as_array(y)
    if given.dtype.kind == "c":
        raise ValueError("Complex data not supported in y.")
    if given.ndim not in (1, 2) or given.size == 0:
        raise ValueError(
            f"y has shape {given.shape}. Give a label, or a row of them, for each row."
        )
    return given


def _codes(classes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    distinct, inverse = np.unique(labels, return_inverse=True)
    positions = {label: at for at, label in enumerate(classes.tolist())}
    if unknown := [label for label in distinct.tolist() if label not in positions]:
        raise ValueError(f"y has the label {unknown[0]!r}, which was not among those in fit.")
    return np.array([positions[label] for label in distinct.tolist()])[inverse]


def class_weights(choice: Any, classes: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Return the weight of each class, given one output's `class_weight` and class totals."""
    if isinstance(choice, str) and choice == "balanced":
        return totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
    if not isinstance(choice, dict):
        raise ValueError(f"class_weight must be 'balanced', a dict or None; got {choice!r}.")
    labels = classes.tolist()
    # A fold of a cross-validation may lack a class, so an unknown key alone is no mistake.
    if (unknown := set(choice) - set(labels)) and set(labels) - set(choice):
        raise ValueError(f"class_weight names {unknown.pop()!r}, but the classes are {labels}.")
    weights = np.array([choice.get(label, 1.0) for label in labels], np.float64)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"class_weight must be finite and not negative; got {choice!r}.")
    return weights
