"""`save` and `load`."""

import os
from typing import Any

from sklearn.pipeline import Pipeline, make_pipeline

from kstarnn._columns.standardize import Standardizer
from kstarnn._model_file.archive import damaged
from kstarnn._model_file.models import read_model, write_model


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator, with its calibration, to a file that later releases can load.

    The file is a ZIP archive of JSON and plain arrays. It contains the training rows, so treat
    it as being as sensitive as they are. An existing file is replaced only when the new one is
    complete.

    Parameters
    ----------
    model : AutoKStar, KStarNeighbors or NadarayaWatson estimator, or KStarImputer
        A parameter that is code, such as a callable metric, is refused with a ValueError.
    path : str or path
        The file to write. The usual extension is ``.kstar``.

    Examples
    --------
    >>> import tempfile, kstarnn
    >>> model = kstarnn.KStarNeighborsRegressor(ratio=1).fit([[0], [1]], [0, 10])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     kstarnn.save(model, f"{folder}/model.kstar")
    ...     kstarnn.load(f"{folder}/model.kstar").predict([[0.5]])
    array([5.])
    """
    if type(model) is Pipeline and len(model) == 2 and type(model[0]) is Standardizer:
        write_model(model[1], path, {"standardizer": model[0].columns_})
    else:
        write_model(model, path)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file from `save` or from ``kstarnn fit``. No code in the file can run.

    Parameters
    ----------
    path : str or path
        The file to read.

    Returns
    -------
    estimator
        For a file from ``kstarnn fit --plain``, a pipeline that standardises a frame first.

    Raises
    ------
    ValueError
        If the file is damaged, is not a model file, or has a newer format.

    Examples
    --------
    >>> import tempfile, kstarnn
    >>> model = kstarnn.KStarNeighborsRegressor(ratio=2).fit([[0], [1]], [0, 10])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     kstarnn.save(model, f"{folder}/model.kstar")
    ...     kstarnn.load(f"{folder}/model.kstar")
    KStarNeighborsRegressor(ratio=2)
    """
    model, extras, _ = read_model(path)
    if "standardizer" not in extras:
        return model
    try:
        return make_pipeline(Standardizer.from_columns(extras["standardizer"]), model)
    except ValueError as error:
        raise damaged(path, "its description of the columns does not fit") from error
