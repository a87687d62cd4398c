"""Checks of the constructors' arguments."""

from collections.abc import Callable, Iterable
from functools import wraps
from numbers import Integral
from typing import Any, TypeVar, cast

import numpy as np

from kstarnn._warnings import ParameterWarning, warn
from kstarnn._weights.checks import check_positive

Init = TypeVar("Init", bound=Callable[..., None])


def warn_if_given_k(init: Init) -> Init:
    """Make a constructor warn if its first positional argument is an integer.

    That argument is `ratio` here, but `n_neighbors` in scikit-learn's neighbour estimators.
    """

    @wraps(init)
    def checked(self: Any, *args: Any, **options: Any) -> None:
        if args and isinstance(args[0], Integral):
            warn(
                f"The first argument of {type(self).__name__} is the ratio, not the number of "
                f"neighbours, which each query chooses for itself. Leave it out to have the ratio "
                f"tuned, or write ratio={args[0]} if you meant that.",
                ParameterWarning,
            )
        init(self, *args, **options)

    return cast(Init, checked)


class _OverriddenWarning(ParameterWarning, SyntaxWarning):
    """scikit-learn issues this warning as a SyntaxWarning, so existing filters expect one."""


def warn_if_p_is_overridden(p: Any, options: dict[str, Any] | None) -> None:
    if options and p is not None and options.get("p", p) != p:
        warn(f"metric_params has p={options['p']}, so p={p} is not used.", _OverriddenWarning)


def check_choices(given: Any, name: str) -> float | np.ndarray | None:
    """Validate a tunable parameter. Return a number, an array of candidates, or None if "auto"."""
    if isinstance(given, str):
        if given != "auto":
            raise ValueError(f"{name} must be 'auto', a number or a list; got {given!r}.")
        return None
    if not isinstance(given, Iterable):
        return check_positive(given, name)
    values = np.array(
        [check_positive(value, f"Each {name}") for value in np.ravel(list(given)).tolist()]
    )
    if not values.size:
        raise ValueError(f"{name} is an empty list. Give at least one value, or 'auto'.")
    return values
