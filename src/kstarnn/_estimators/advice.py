"""What to tell those who bring scikit-learn's arguments for a fixed number of neighbours."""

import inspect
from collections.abc import Iterable, Mapping
from functools import update_wrapper
from typing import Any, NamedTuple, TypeVar

from sklearn.base import BaseEstimator

from kstarnn._warnings import ParameterWarning, warn

Kind = TypeVar("Kind", bound=type[BaseEstimator])


class Advice(NamedTuple):
    """`chosen` has each argument that is not used, and what `chooser` chooses in its place."""

    instead: str = (
        "It has no `ratio` to set either, unlike KStarNeighborsRegressor and -Classifier."
    )
    chooser: str = "k*"
    chosen: Mapping[str, str] = {
        "n_neighbors": "the number of neighbours for each query",
        "weights": "the neighbours' weights for each query",
    }


USE_RATIO = Advice(
    "The setting that takes its place is `ratio`, which is tuned unless you give it."
)


def without_k(kind: Kind) -> Kind:
    """Make an estimator answer such arguments with its `_advice`, wherever they are given."""
    owner: Any = kind

    def new(cls: Any, *args: Any, **options: Any) -> Any:
        _refuse(cls, options, TypeError)
        return super(owner, cls).__new__(cls)

    def set_params(self: Any, **params: Any) -> Any:
        """Set the constructor's arguments, as in scikit-learn.

        Parameters
        ----------
        **params
            The new values, by name.

        Returns
        -------
        self
        """
        _refuse(type(self), params, ValueError)
        return super(owner, self).set_params(**params)

    def set_attribute(self: Any, name: str, value: object) -> None:
        if message := _message(type(self), name):
            warn(message, ParameterWarning)
        super(owner, self).__setattr__(name, value)

    if "__init__" in vars(kind):  # Of two in one class, `inspect.signature` reads `__new__`.
        update_wrapper(new, owner.__init__, assigned=())
    methods = {"__new__": staticmethod(new), "set_params": set_params, "__setattr__": set_attribute}
    for name, method in methods.items():
        setattr(kind, name, method)
    return kind


def _refuse(kind: Any, names: Iterable[str], error: type[Exception]) -> None:
    for name in names:
        if message := _message(kind, name):
            raise error(message)


def _message(kind: Any, name: str) -> str | None:
    instead, chooser, chosen = kind._advice
    # A user's subclass may have a parameter of that name.
    if name not in chosen or name in inspect.signature(kind.__init__).parameters:
        return None
    return (
        f"{kind.__name__} does not use {name!r}: {chooser} chooses {chosen[name]}, so leave it "
        f"out. {instead}"
    )
