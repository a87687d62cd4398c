import subprocess
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import kstarnn
from kstarnn.distributed import DaskKStarRegressor, predict


@pytest.fixture
def data(rng):
    X, Q = rng.normal(size=(200, 3)), rng.normal(size=(30, 3))
    return X, X[:, 0] + 0.1 * rng.normal(size=200), Q, da.from_array(Q, ((10, 0, 20), (2, 1)))


@pytest.mark.parametrize(
    ("name", "outputs", "method", "options"),
    [
        ("KStarNeighborsRegressor", 1, "predict", {}),
        ("KStarNeighborsRegressor", 2, "predict", {}),
        ("KStarNeighborsRegressor", 1, "predict_interval", {"confidence": 0.8}),
        ("KStarNeighborsRegressor", 3, "predict_interval", {}),
        ("NadarayaWatsonRegressor", 1, "novelty", {}),
        ("KStarNeighborsClassifier", 1, "predict", {}),
        ("KStarNeighborsClassifier", 2, "predict", {}),
        ("KStarNeighborsClassifier", 1, "predict_proba", {}),
        ("KStarNeighborsClassifier", 1, "predict_set", {"confidence": 0.8}),
    ],
)
def test_each_method_gives_what_the_model_gives(data, name, outputs, method, options):
    X, y, Q, lazy_Q = data
    y = y if outputs == 1 else X[:, :outputs]
    model = getattr(kstarnn, name)().fit(X, np.where(y > 0, "yes", "no") if "Class" in name else y)
    expected = getattr(model, method)(Q, **options)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It computed.")):
        lazy = predict(model, lazy_Q, method, **options)
    assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
    (assert_allclose if expected.dtype == float else assert_array_equal)(lazy.compute(), expected)


def test_a_raw_table_takes_its_predictions_as_a_column(data, rng):
    X, y, *_ = data
    table = pd.DataFrame({"size": X[:, 0], "kind": rng.choice(["a", "b"], 200)}, index=[7] * 200)
    model = kstarnn.AutoKStarRegressor().fit(table[:60], y[:60])
    frame = dd.from_pandas(table, npartitions=3, sort=False)
    result = frame.assign(guess=predict(model, frame)).compute()
    assert_allclose(result["guess"], model.predict(table))


def test_a_pipeline_and_a_distributed_model(data):
    X, y, Q, lazy_Q = data
    pipeline = make_pipeline(StandardScaler(), kstarnn.KStarNeighborsRegressor(2.0)).fit(X, y)
    for model in (pipeline, DaskKStarRegressor(2.0).fit(da.from_array(X, 70), y)):
        assert_allclose(predict(model, lazy_Q).compute(), model.predict(Q))


def test_later_changes_to_the_model_do_not_count(data):
    X, y, Q, lazy_Q = data
    model = kstarnn.KStarNeighborsRegressor(2.0).fit(X, y)
    expected, lazy = model.predict(Q), predict(model, lazy_Q)
    model.partial_fit(Q, np.full(30, 99.0))
    assert_allclose(lazy.compute(), expected)


def test_refusals_come_before_any_computing(data):
    X, y, Q, lazy_Q = data
    model = kstarnn.KStarNeighborsRegressor(2.0).fit(X, y)
    several = kstarnn.KStarNeighborsClassifier(2.0).fit(X, X > 0)
    for arguments, kind, message in [
        ((model, Q), TypeError, "Dask array or frame"),
        ((Ridge().fit(X, y), lazy_Q), TypeError, "kstarnn estimator"),
        ((kstarnn.KStarNeighborsRegressor(), lazy_Q), NotFittedError, "not fitted"),
        ((model, lazy_Q[:, :2]), ValueError, "expecting 3 features"),
        ((model, lazy_Q, "predict_proba"), ValueError, "method must be one of"),
        ((several, lazy_Q, "predict_proba"), ValueError, "several outputs"),
    ]:
        with pytest.raises(kind, match=message):
            predict(*arguments)


def test_without_dask_the_error_says_what_to_install():
    code = "import sys; sys.modules['dask'] = None; import kstarnn.distributed"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'kstarnn[dask]'" in result.stderr


@pytest.mark.parametrize("how", ["shuffle", "set_index", "sort_values", "merge"])
def test_rows_in_no_fixed_order_keep_their_own_results(rng, how):
    table = pd.DataFrame({"key": rng.integers(9, size=300), "a": rng.random(300)})
    table["y"], table["weight"] = 3 * table["a"], rng.random(300)
    single = kstarnn.KStarNeighborsRegressor(9.0).fit(table[["a"]], table["y"])
    frame = dd.from_pandas(table, npartitions=5)
    keys = dd.from_pandas(pd.DataFrame({"key": range(9)}), npartitions=5)
    frame = frame.merge(keys) if how == "merge" else getattr(frame, how)("key")
    spread = DaskKStarRegressor(9.0).fit(frame[["a"]], frame["y"])
    score = spread.score(frame[["a"]], frame["y"], frame["weight"])
    assert_allclose(score, single.score(table[["a"]], table["y"], table["weight"]))
    for model, rows in ((single, frame), (spread, frame.persist())):
        result = rows.assign(guess=predict(model, rows[["a"]])).compute()
        assert_allclose(result["guess"], single.predict(result[["a"]]))


def test_labels_go_to_another_frame_by_position(data):
    X, y, Q, _ = data
    model = kstarnn.KStarNeighborsClassifier(2.0).fit(X, np.where(y > 0, "yes", "no"))
    lazy = predict(model, dd.from_pandas(pd.DataFrame(Q), npartitions=3))
    other = dd.from_pandas(pd.DataFrame({"id": range(30)}, index=range(50, 80)), npartitions=3)
    other["guess"] = lazy
    assert list(other.compute()["guess"]) == list(lazy.compute()) == list(model.predict(Q))
    with pytest.raises(ValueError, match="2 partitions and the predictions have 3"):
        other.repartition(npartitions=2).assign(guess=lazy)
