"""What to tell those who bring scikit-learn's arguments for a fixed number of neighbours."""

import inspect
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator

from kstarnn._warnings import ParameterWarning, warn

USE_RATIO = "The setting that takes its place is `ratio`, which is tuned unless you give it."


class WithoutK(BaseEstimator):
    """Answers `n_neighbors` and `weights` with advice, wherever they are given."""

    _chosen: ClassVar[dict[str, str]] = {
        "n_neighbors": "the number of neighbours for each query",
        "weights": "the neighbours' weights for each query",
    }
    _chooser: ClassVar[str] = "k*"
    _instead: ClassVar[str] = (
        "It has no `ratio` to set either, unlike KStarNeighborsRegressor and -Classifier."
    )

    def __new__(cls, *args: Any, **options: Any) -> Self:
        for name in options:
            if advice := cls._advice(name):
                raise TypeError(advice)
        return super().__new__(cls)

    def set_params(self, **params: Any) -> Self:
        """Set the constructor's arguments, as in scikit-learn.

        Parameters
        ----------
        **params
            The new values, by name.

        Returns
        -------
        self
        """
        for name in params:
            if advice := self._advice(name):
                raise ValueError(advice)
        return super().set_params(**params)

    def __setattr__(self, name: str, value: object) -> None:
        if name in self._chosen and (advice := self._advice(name)):
            warn(advice, ParameterWarning)
        super().__setattr__(name, value)

    @classmethod
    def _advice(cls, name: str) -> str | None:
        # A user's subclass may have a parameter of that name.
        if name not in cls._chosen or name in inspect.signature(cls.__init__).parameters:
            return None
        return (
            f"{cls.__name__} does not use {name!r}: {cls._chooser} chooses {cls._chosen[name]}, "
            f"so leave it out. {cls._instead}"
        )
