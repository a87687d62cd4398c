"""What pickle and skops keep of an estimator.

Pickle keeps the attributes. skops, and so MLflow, asks for `__getstate__`, and makes its user
trust every class that it finds there. It gets the content of a model file instead: plain data that
is checked on loading, so that the estimator is the one class to trust, in any later release.
"""

import copyreg
from contextlib import suppress
from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)

_CONTENT = "_model_file"
_SET_BY_SCIKIT_LEARN = ("_metadata_request", "_sklearn_output_config")


def portable(kind: Kind) -> Kind:
    """Give an estimator's class both ways of being kept."""
    methods = {"__reduce__": _reduce, "__getstate__": _get_state, "__setstate__": _set_state}
    for name, method in methods.items():
        setattr(kind, name, method)
    return kind


def _reduce(self: Any) -> tuple[Any, ...]:
    state = dict(vars(self)) if _is_ours(self) else self.__getstate__()
    return copyreg.__newobj__, (type(self),), state  # type: ignore[attr-defined]


def _get_state(self: Any) -> dict[str, Any]:
    from kstarnn._model_file.models import to_content

    if _is_ours(self):
        given = {name: value for name, value in vars(self).items() if _is_given(name)}
        with suppress(ValueError):  # It is not fitted, or its metric is code.
            return {**given, _CONTENT: to_content(self)}
    return dict(vars(self))


def _set_state(self: Any, state: dict[str, Any]) -> None:
    if _CONTENT in state:
        from kstarnn._model_file.models import from_content

        state = vars(from_content(*state[_CONTENT])) | state
        del state[_CONTENT]
    self.__dict__.update(state)


def _is_ours(model: object) -> bool:
    """A user's subclass fits in no model file, and may have a `__getstate__` of its own."""
    return type(model).__module__.startswith("kstarnn.")


def _is_given(name: str) -> bool:
    """Is this attribute the user's, and not the result of `fit`?"""
    return name in _SET_BY_SCIKIT_LEARN or not (name.startswith("_") or name.endswith("_"))
