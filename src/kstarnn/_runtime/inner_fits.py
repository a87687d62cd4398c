"""Fitting scikit-learn's estimators for our own ends, unseen by experiment trackers."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from kstarnn._runtime.interrupts import reliable_interrupts

Estimator = TypeVar("Estimator")


def fit_untracked(estimator: Estimator, *arguments: Any, **options: Any) -> Estimator:
    """Call scikit-learn's own `fit`, and not what a tracker has wrapped around it.

    MLflow's autologging replaces `fit` on scikit-learn's classes, and would record each baseline as
    a run of the user's. Switching autologging off instead would also affect the user's threads.
    """
    fit = inspect.unwrap(type(estimator).fit, stop=_is_scikit_learns)  # type: ignore[attr-defined]
    with reliable_interrupts():
        fit(estimator, *arguments, **options)
    return estimator


def _is_scikit_learns(function: Callable[..., Any]) -> bool:
    # A wrapper copies `__module__` from what it wraps, but keeps its own globals.
    return getattr(function, "__globals__", {}).get("__name__", "").startswith("sklearn.")
