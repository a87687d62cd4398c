"""The interface through which an estimator becomes plain data, and is rebuilt from it.

skops asks the estimator itself for its state, but the code that knows the model file format is in
`_model_file`, a layer above the estimators. So this module only declares what the estimators need,
and `kstarnn/__init__.py` supplies the implementation. Python runs that file before any other
module of the package, so the serializer is there even in a process that only loads a stored model.

Every `import kstarnn` imports this module, so it must import nothing that is slow to load.
"""

from collections.abc import Callable
from typing import Any, Protocol


class Serializer(Protocol):
    """Converts between a fitted estimator and the content of its model file."""

    def to_content(self, model: Any, /) -> tuple[str, dict[str, Any]]:
        """Return JSON text and named arrays. Raise ValueError if no file can hold the model."""

    def from_content(self, text: str, arrays: dict[str, Any], /) -> Any:
        """Check the content as a file is checked, and return the fitted estimator."""


_load_serializer: Callable[[], Serializer]


def register_serializer(load: Callable[[], Serializer]) -> None:
    """Set the function that returns the serializer. It is not called until one is needed."""
    global _load_serializer
    _load_serializer = load


def get_serializer() -> Serializer:
    return _load_serializer()
