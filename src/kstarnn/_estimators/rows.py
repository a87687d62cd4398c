"""What is known of the training rows apart from where they lie."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kstarnn._weights.blocks import Targets


@dataclass(frozen=True)
class Rows:
    """One entry for each training row. None stands for ones, or for no groups or names."""

    targets: Targets
    weights: np.ndarray | None = None  # `sample_weight` times any class weight.
    groups: np.ndarray | None = None  # int32 codes from 0
    names: Any = None  # The index of a pandas frame.
    sample_weights: np.ndarray | None = None  # As the user gave them.
    group_labels: np.ndarray | None = None  # For each code.

    def __len__(self) -> int:
        return self.targets.shape[0]

    @property
    def usable(self) -> np.ndarray:
        """The positions of the rows that have a positive weight."""
        return np.arange(len(self)) if self.weights is None else np.flatnonzero(self.weights)

    @property
    def can_hold_out(self) -> bool:
        """Whether leaving out any row, with its group, leaves something to predict from."""
        units = self.usable if self.groups is None else self.groups[self.usable]
        return bool((units != units[0]).any())


def code_groups(groups: ArrayLike | None, n_rows: int) -> tuple[Any, Any]:
    """Return the distinct groups and each row's code, or None twice."""
    if groups is None:
        return None, None
    given = np.asarray(groups)
    if given.shape != (n_rows,):
        raise ValueError(
            f"groups has shape {given.shape}, but there are {n_rows} training rows. "
            "Give one group for each row."
        )
    refuse_missing(given, "groups", "Give such a row a group of its own.")
    try:
        labels, codes = np.unique(given, return_inverse=True)
    except TypeError as error:
        raise ValueError("groups mixes text with numbers. Use one type throughout.") from error
    return labels, codes.astype(np.int32)


def refuse_missing(values: np.ndarray, name: str, advice: str) -> None:
    """Raise an error that names the first row with None, NaN, NaT or pandas' NA."""
    if values.dtype == object:
        missing = np.frompyfunc(_is_missing, 1, 1)(values).astype(bool)
    else:
        missing = values != values
    if missing.any():
        row = np.argwhere(np.atleast_1d(missing))[0, 0]
        raise ValueError(f"Input {name} contains NaN or a missing value, at row {row}. {advice}")


def _is_missing(value: Any) -> bool:
    same = value == value  # pandas' NA answers NA.
    return value is None or not (isinstance(same, bool | np.bool_) and same)
