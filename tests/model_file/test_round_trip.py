import errno
import os
import uuid
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import kstarnn
from kstarnn import KStarNeighborsClassifier, KStarNeighborsRegressor
from kstarnn._columns.standardize import Standardizer
from kstarnn._model_file import read_model, write_model

ESTIMATORS = [name for name in kstarnn.__all__ if name.endswith(("Regressor", "Classifier"))]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.kstar"


@pytest.fixture
def data(rng):
    X = rng.uniform(size=(120, 3))
    return X, 3 * X[:, 0] + rng.normal(0, X[:, 1] ** 3)


def answers(model, X):
    shared = [model.predict(X), model.novelty(X), model.neighborhoods(X).weights.toarray()]
    if is_classifier(model):
        return [*shared, model.predict_proba(X), model.predict_set(X, 0.7, by_class=True)]
    return [*shared, model.predict_interval(X, 0.7)]


def reloaded(model, path, X):
    kstarnn.save(model, path)
    loaded = kstarnn.load(path)
    assert type(loaded) is type(model)
    np.testing.assert_equal(answers(loaded, X), answers(model, X))
    np.testing.assert_equal(loaded.get_params(), model.get_params())
    assert vars(loaded).keys() == vars(model).keys()
    for name in (name for name in vars(model) if name.endswith("_")):
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name))
    return loaded


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_at_every_stage(name, data, path, rng):
    model, (X, y) = getattr(kstarnn, name)(), data
    X = pd.DataFrame(X, index=[f"row {at}" for at in range(120)], columns=["a", "ü", "c/d"])
    y = np.where(y > 1.5, "high", "low").astype(object) if is_classifier(model) else y
    weights, groups = rng.integers(0, 4, 120), np.array([f"g{at // 2}" for at in range(120)])
    model.fit(X[:60], y[:60], weights[:60], groups[:60])
    loaded = reloaded(model, path, X)
    pd.testing.assert_frame_equal(loaded.explain(X, top=2), model.explain(X, top=2))
    for one in (model, loaded):
        one.partial_fit(X[60:70], y[60:70], sample_weight=weights[60:70], groups=groups[60:70])
    np.testing.assert_equal(answers(loaded, X), answers(model, X))
    model.calibrate(X[70:], y[70:], weights[70:] + 0.5, groups[70:])
    loaded = reloaded(model, path, X)
    before = path.read_bytes()
    kstarnn.save(loaded, path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "options",
    [
        {"ratio": 2, "algorithm": "brute", "n_jobs": 1},
        {"ratio": (1, 2.5), "metric": "minkowski", "p": np.inf, "scoring": "r2"},
        {"ratio": np.geomspace(1, 9, 3), "metric": "mahalanobis"},
        {"ratio": [np.float32(2)], "metric": "seuclidean", "metric_params": {"V": np.ones(3)}},
        {"metric": "cosine", "group_correlation": 0.5},
    ],
)
def test_parameters(options, data, path):
    X, y = data
    reloaded(KStarNeighborsRegressor(**options).fit(X, y, groups=np.arange(120) // 3), path, X)


def test_kinds_of_points(data, path):
    X, y = data
    for points in (X.astype(np.float32), sparse.csr_array(X * (X > 0.5)), np.asfortranarray(X)):
        reloaded(KStarNeighborsRegressor(ratio=3).fit(points, y), path, points)
    distances = cdist(X, X)
    reloaded(
        KStarNeighborsRegressor(ratio=3, metric="precomputed").fit(distances, y), path, distances
    )


def test_an_approximate_search(rng, path):
    pytest.importorskip("faiss")
    X = rng.normal(size=(3000, 16))
    reloaded(
        KStarNeighborsRegressor(ratio=3, algorithm="approximate").fit(X, X[:, 0]), path, X[:50] + 1
    )


@pytest.mark.parametrize(
    "labels",
    [[False, True], [-1, 2**60], [1.0, 2.0], ["", "ü\n"], [date(2020, 1, 1), date(2021, 1, 1)]],
)
@pytest.mark.filterwarnings("ignore:y has the class ''")
def test_labels_keep_their_type(labels, data, path):
    X, y = data
    model = KStarNeighborsClassifier(ratio=3, class_weight={labels[0]: 2})
    loaded = reloaded(model.fit(X, np.array(labels)[(y > 1.5).astype(int)]), path, X)
    assert loaded.classes_.dtype == model.classes_.dtype


def test_several_outputs(data, path):
    X, y = data
    for Y in (y[:, None], np.c_[y, -y]):
        reloaded(KStarNeighborsRegressor(ratio=3).fit(X, Y).calibrate(X + 0.1, Y), path, X)
    Y = np.c_[y > 1, np.digitize(y, [1, 2])]
    model = KStarNeighborsClassifier(ratio=3, class_weight=[{0: 2}, "balanced"])
    reloaded(model.fit(X, Y).calibrate(X + 0.1, Y), path, X)


@pytest.mark.filterwarnings("ignore:.*at least")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_single_row(name, path):
    model = getattr(kstarnn, name)().fit([[1.0]], [1])
    model.novelty([[0]])
    reloaded(model, path, [[0.0], [1.0]])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=2),
        pd.date_range("2020", periods=2, tz="UTC"),
        pd.MultiIndex.from_tuples([("a", 1), ("b", 2)]),
        pd.CategoricalIndex(["a", "b"]),
        pd.Index([uuid.UUID(int=1), uuid.UUID(int=2)]),
    ],
)
def test_row_labels(index, path):
    X = pd.DataFrame({"x": [0, 9]}, index=index)
    kstarnn.save(KStarNeighborsRegressor(ratio=1).fit(X, [0, 1]), path)
    expected = [str(label) if isinstance(label, uuid.UUID) else label for label in index]
    assert kstarnn.load(path).explain(X).row_label.tolist() == expected


def test_extras_and_the_standardizer(data, path):
    X, y = pd.DataFrame(data[0] * [1, 100, 1], columns=list("abc")), data[1]
    pipeline = make_pipeline(Standardizer(), KStarNeighborsRegressor()).fit(X, y)
    kstarnn.save(pipeline, path)
    np.testing.assert_array_equal(kstarnn.load(path).predict(X), pipeline.predict(X))
    write_model(pipeline[1], path, {"note": [1, "a"]}, {"lines": np.arange(3)})
    np.testing.assert_equal(read_model(path)[1:], ({"note": [1, "a"]}, {"lines": np.arange(3)}))


def test_what_cannot_be_saved_is_refused_and_the_old_file_stays(data, path):
    class Own(KStarNeighborsRegressor):
        pass

    X, y = data[0][:10], data[1][:10]
    with_code = KStarNeighborsRegressor(ratio=1, metric=lambda a, b: abs(a - b).sum())
    path.write_text("old")
    for model, error, cause in [
        (with_code.fit(X, y), ValueError, "metric holds a function"),
        (KStarNeighborsRegressor(ratio=1, scoring=max).fit(X, y), ValueError, "scoring=None"),
        (
            KStarNeighborsRegressor(ratio=1).fit(X, y).set_params(algorithm=object()),
            ValueError,
            "holds",
        ),
        (KStarNeighborsRegressor(), NotFittedError, "not fitted"),
        (Own().fit(X, y), TypeError, "subclass"),
        (make_pipeline(StandardScaler(), Own()), TypeError, "Pipeline"),
    ]:
        with pytest.raises(error, match=cause):
            kstarnn.save(model, path)
    assert path.read_text() == "old"


@pytest.mark.parametrize("change", [{"kernel": "triangular"}, {"kernel": "none"}])
def test_a_parameter_set_after_fit_does_not_change_the_loaded_model(change, data, path):
    model = kstarnn.NadarayaWatsonRegressor().fit(*data).set_params(**change)
    with pytest.raises(ValueError, match="kernel"):
        kstarnn.save(model, path)


def test_a_full_disk_leaves_the_old_file(data, path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        kstarnn.save(KStarNeighborsRegressor(ratio=1).fit(*data), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
