"""Warn when pandas objects that are matched by position have indexes in different orders."""

from typing import Any

import narwhals.stable.v2 as nw

from kstarnn._warnings import DataWarning, warn


def warn_if_misaligned(X: Any, **arguments: Any) -> None:
    """Warn of each argument whose index has the labels of X's index in another order.

    The rows are not realigned. scikit-learn matches by position, and that is right if the user has
    only reset one of the indexes.
    """
    if not nw.dependencies.is_pandas_dataframe(X):
        return
    for name, values in arguments.items():
        if not (
            nw.dependencies.is_pandas_series(values) or nw.dependencies.is_pandas_dataframe(values)
        ):
            continue
        index = values.index
        if len(index) != len(X) or index.equals(X.index) or index.nlevels != X.index.nlevels:
            continue
        if index.isin(X.index).all() and X.index.isin(index).all():
            warn(
                f"The index of {name} has the labels of the index of X in another order, but rows "
                f"are matched by position. To match them by label, pass {name}.loc[X.index]. If "
                f"the positions are right, pass {name}.to_numpy().",
                DataWarning,
            )
