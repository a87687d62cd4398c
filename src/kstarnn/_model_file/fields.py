"""Splitting a description into JSON and arrays, and validated access to it on loading."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from kstarnn._model_file.archive import VERSION

HUGE = 1e30
"""A bound on stored numbers. Fitted values are far smaller, and sums of it remain finite."""

Shape = tuple[int | None, ...]
"""An expected array shape, in which None allows any length."""


def pack(state: Any, arrays: dict[str, np.ndarray], path: str = "") -> Any:
    """Return `state` as JSON data. Each array is moved to `arrays` and replaced by its name."""
    if isinstance(state, np.ndarray):
        arrays[path] = state
        return path
    prefix = f"{path}/" if path else ""
    if isinstance(state, dict):
        return {key: pack(item, arrays, prefix + key) for key, item in state.items()}
    if isinstance(state, list | tuple):
        return [pack(item, arrays, f"{prefix}{at}") for at, item in enumerate(state)]
    return state.item() if isinstance(state, np.generic) else state


class Fields:
    """Validated access to one JSON object that `pack` made.

    Each getter checks the field's type and range, and raises a ValueError that names the field.
    """

    def __init__(
        self, fields: Any, arrays: Mapping[str, np.ndarray], path: str = "", version: int = VERSION
    ) -> None:
        if not isinstance(fields, dict):
            raise ValueError(f"{path.rstrip('/') or 'the description'} is not a JSON object")
        self.fields, self.arrays, self._path = fields, arrays, path
        self.version = version  # The format version of the file.

    def has(self, name: str) -> bool:
        return self.fields.get(name) is not None

    def refuse(self, name: str, problem: str) -> NoReturn:
        raise ValueError(f"{self._path}{name} {problem}")

    def record(self, name: str) -> "Fields":
        return Fields(self.fields.get(name), self.arrays, f"{self._path}{name}/", self.version)

    def records(self, name: str) -> list["Fields"]:
        items = enumerate(self.items(name))
        path = f"{self._path}{name}"
        return [Fields(item, self.arrays, f"{path}/{at}/", self.version) for at, item in items]

    def items(self, name: str) -> list[Any]:
        return self._typed(name, (list,), "a list")

    def flag(self, name: str) -> bool:
        return self._typed(name, (bool,), "true or false")

    def text(self, name: str) -> str:
        return self._typed(name, (str,), "text")

    def texts(self, name: str) -> list[str]:
        if not all(isinstance(item, str) for item in self.items(name)):
            self.refuse(name, "is not a list of text")
        return self.items(name)

    def levels(self, name: str) -> list[str | None]:
        """Return a list of text, in which null stands for a missing cell."""
        if not all(item is None or isinstance(item, str) for item in self.items(name)):
            self.refuse(name, "is not a list of text")
        return self.items(name)

    def choice(self, name: str, options: Collection[str]) -> str:
        if self.text(name) not in options:
            self.refuse(name, f"is not one of {', '.join(options)}")
        return self.text(name)

    def integer(self, name: str, low: float = 0, high: float = 2**63 - 1) -> int:
        if not low <= self._typed(name, (int,), "a whole number") <= high:
            self.refuse(name, "is out of range")
        return self.fields[name]

    def number(self, name: str, low: float = -math.inf, high: float = math.inf) -> float:
        value = self._typed(name, (int, float), "a number")
        if not (low <= value <= high and abs(value) <= float(np.finfo(np.float64).max)):
            self.refuse(name, "is out of range")
        return float(value)

    def any_array(self, name: str) -> np.ndarray:
        if self.text(name) not in self.arrays:
            self.refuse(name, "names an array that is missing")
        return self.arrays[self.text(name)]

    def array(
        self,
        name: str,
        dtype: DTypeLike | list[DTypeLike],
        shape: Shape,
        low: float = -math.inf,
        high: float = math.inf,
        *,
        finite: bool = True,
    ) -> np.ndarray:
        """Return an array of numbers. With `finite=False`, only its type and shape are checked."""
        array = self.any_array(name)
        if array.dtype not in (dtype if isinstance(dtype, list) else [dtype]):
            self.refuse(name, f"has the wrong type, {array.dtype}")
        pairs = zip(shape, array.shape, strict=False)
        if array.ndim != len(shape) or any(
            expected not in (None, size) for expected, size in pairs
        ):
            self.refuse(name, f"has shape {array.shape}, which does not fit the rest")
        if finite and array.size:
            least, most = array.min().item(), array.max().item()
            if not (low <= least <= most <= high and math.isfinite(least) and math.isfinite(most)):
                self.refuse(name, "has a value that is out of range")
        return array

    def _typed(self, name: str, types: tuple[type, ...], expected: str) -> Any:
        if type(self.fields.get(name)) not in types:
            self.refuse(name, f"is not {expected}" if name in self.fields else "is missing")
        return self.fields[name]
