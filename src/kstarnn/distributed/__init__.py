"""k*-NN on Dask: many queries, or more training rows than one machine holds.

Everything runs on the current `dask.distributed.Client`, or on Dask's local scheduler when
there is none.
"""

try:
    import dask.array  # noqa: F401
except ImportError as error:
    raise ImportError(
        "kstarnn.distributed needs Dask. Install it with: pip install 'kstarnn[dask]'"
    ) from error

from kstarnn.distributed._estimators import DaskKStarClassifier, DaskKStarRegressor
from kstarnn.distributed._predict import predict

__all__ = ["DaskKStarClassifier", "DaskKStarRegressor", "predict"]
