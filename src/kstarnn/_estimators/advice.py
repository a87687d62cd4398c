"""Helpful errors for scikit-learn's `n_neighbors` and `weights`, which we do not take."""

import inspect
from collections.abc import Iterable, Mapping
from functools import update_wrapper
from typing import Any, NamedTuple, TypeVar

from sklearn.base import BaseEstimator

from kstarnn._warnings import ParameterWarning, warn

EstimatorClass = TypeVar("EstimatorClass", bound=type[BaseEstimator])


class Advice(NamedTuple):
    """The parts of the message about an unsupported argument.

    `chosen` maps each such argument to a description of what is chosen automatically in its place.
    `chooser` names what makes that choice, and `instead` tells the user what to set.
    """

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


def without_k(estimator_class: EstimatorClass) -> EstimatorClass:
    """Make an estimator class respond to those arguments with its `_advice`.

    The constructor and `set_params` raise an error, and assigning the attribute gives a warning.
    """
    owner: Any = estimator_class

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

    # If a class defines both `__new__` and `__init__`, `inspect.signature` reads `__new__`, so it
    # must report the signature of `__init__`.
    if "__init__" in vars(estimator_class):
        update_wrapper(new, owner.__init__, assigned=())
    methods = {"__new__": staticmethod(new), "set_params": set_params, "__setattr__": set_attribute}
    for name, method in methods.items():
        setattr(estimator_class, name, method)
    return estimator_class


def _refuse(estimator_class: Any, names: Iterable[str], error: type[Exception]) -> None:
    for name in names:
        if message := _message(estimator_class, name):
            raise error(message)


def _message(estimator_class: Any, name: str) -> str | None:
    instead, chooser, chosen = estimator_class._advice
    # A user's subclass may have a parameter of that name.
    if name not in chosen or name in inspect.signature(estimator_class.__init__).parameters:
        return None
    return (
        f"{estimator_class.__name__} does not use {name!r}: {chooser} chooses {chosen[name]}, "
        f"so leave it out. {instead}"
    )
