"""How an estimator is stored by pickle and by skops.

Pickle stores the estimator's attributes as they are. skops, which MLflow uses, calls
`__getstate__` instead, and its user must declare every class in the result as trusted. So
`__getstate__` returns the content of a model file. That is plain data, which is validated on
loading and which later releases can read, and the estimator is then the only class to trust.
"""

import copyreg
from contextlib import suppress
from typing import Any, TypeVar

from kstarnn._estimators.serializer import get_serializer

EstimatorClass = TypeVar("EstimatorClass", bound=type)

_CONTENT_KEY = "_model_file"
_SET_BY_SCIKIT_LEARN = ("_metadata_request", "_sklearn_output_config")


def portable(cls: EstimatorClass) -> EstimatorClass:
    """Add the methods that pickle and skops call to an estimator class."""
    methods = {"__reduce__": _reduce, "__getstate__": _get_state, "__setstate__": _set_state}
    for name, method in methods.items():
        setattr(cls, name, method)
    return cls


def _reduce(self: Any) -> tuple[Any, ...]:
    state = dict(vars(self)) if _is_built_in(self) else self.__getstate__()
    return copyreg.__newobj__, (type(self),), state  # type: ignore[attr-defined]


def _get_state(self: Any) -> dict[str, Any]:
    if _is_built_in(self):
        user_attributes = {
            name: value for name, value in vars(self).items() if _is_set_by_user(name)
        }
        # A model that is unfitted, or whose metric is a function, falls back to its attributes.
        with suppress(ValueError):
            return {**user_attributes, _CONTENT_KEY: get_serializer().to_content(self)}
    return dict(vars(self))


def _set_state(self: Any, state: dict[str, Any]) -> None:
    if _CONTENT_KEY in state:
        state = vars(get_serializer().from_content(*state[_CONTENT_KEY])) | state
        del state[_CONTENT_KEY]
    self.__dict__.update(state)


def _is_built_in(model: object) -> bool:
    """Return False for a user's subclass, which may define its own `__getstate__`.

    A model file can describe only the estimators of this package.
    """
    return type(model).__module__.startswith("kstarnn.")


def _is_set_by_user(name: str) -> bool:
    """Return whether an attribute was set by the user rather than by `fit`."""
    return name in _SET_BY_SCIKIT_LEARN or not (name.startswith("_") or name.endswith("_"))
