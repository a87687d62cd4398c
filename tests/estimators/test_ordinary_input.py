"""Input that is easy to get wrong, which must never give a wrong answer in silence."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import kstarnn
from kstarnn import (
    AutoKStarClassifier,
    DataWarning,
    KStarNeighborsClassifier,
    KStarNeighborsRegressor,
    NadarayaWatsonRegressor,
    ParameterWarning,
    QueryWarning,
)
from kstarnn.distributed import DaskKStarClassifier, DaskKStarRegressor

pytestmark = pytest.mark.filterwarnings("error")

REGRESSORS = [KStarNeighborsRegressor, NadarayaWatsonRegressor, DaskKStarRegressor]
CLASSIFIERS = [KStarNeighborsClassifier, AutoKStarClassifier, DaskKStarClassifier]


@pytest.fixture
def data(rng):
    X = rng.uniform(1, 2, (200, 3))
    return X, X[:, 0] + rng.normal(0, 0.1, 200)


@pytest.mark.parametrize("kind", REGRESSORS)
def test_p_counts_unless_another_metric_is_named(data, kind):
    def predicted(**options):
        return kind(**options).fit(*data).predict(data[0][:4] + 0.01)

    assert_allclose(predicted(p=1), predicted(metric="manhattan"))
    assert_allclose(predicted(p=1, metric="euclidean"), predicted())


@pytest.mark.parametrize(
    "kind", [KStarNeighborsRegressor, KStarNeighborsClassifier, DaskKStarClassifier]
)
def test_a_whole_number_by_position_warns_once(kind):
    with pytest.warns(ParameterWarning, match="write ratio=15") as caught:
        model = kind(15)
    assert [one.filename for one in caught] == [__file__]
    assert clone(model).ratio == kind(ratio=15).ratio == kind(15.0).ratio


@pytest.mark.parametrize("kind", CLASSIFIERS)
@pytest.mark.parametrize(
    "y",
    [
        ["a", "b", np.nan, "a"],
        ("a", "b", None, "a"),
        [b"a", b"b", np.nan, b"a"],
        [["a", "x"], ["b", "y"], ["a", np.nan], ["b", "x"]],
        np.ma.masked_equal([0, 1, -1, 0], -1),
    ],
)
def test_a_missing_label_is_refused(kind, y):
    with pytest.raises(ValueError, match="missing value, at row 2"):
        kind().fit(np.arange(4.0)[:, None], y)


def test_a_missing_target_is_refused_as_text_and_in_a_score():
    X = np.arange(3.0)[:, None]
    with pytest.raises(ValueError, match="missing value, at row 1"):
        NadarayaWatsonRegressor().fit(X, ["1.5", "nan", "2"])
    with pytest.raises(ValueError, match="missing value, at row 1"):
        KStarNeighborsClassifier().fit(X, ["a", "b", "a"]).score(X, ["a", np.nan, "a"])


@pytest.mark.parametrize(
    "X",
    [
        np.ma.masked_equal([[1], [-1], [3]], -1),
        np.array([[1], ["NaT"], [3]], "timedelta64[s]"),
        pd.DataFrame({"sold": pd.to_datetime(["2024-01-01", None, "2024-01-02"])}),
    ],
)
def test_a_gap_in_the_features_does_not_pass_for_a_number(X):
    with pytest.raises(ValueError, match="NaN at row 1, column 0"):
        KStarNeighborsRegressor().fit(X, [0, 1, 2])


def test_a_missing_group_is_refused_but_the_word_nan_only_warns():
    X, words = np.arange(3.0)[:, None], ["nan", "gran", "nan"]
    with pytest.warns(DataWarning, match="the class 'nan'"):
        assert KStarNeighborsClassifier().fit(X, words).classes_.tolist() == ["gran", "nan"]
    with pytest.raises(ValueError, match=r"groups .* row 1"):
        KStarNeighborsClassifier().fit(X, words, groups=["a", np.nan, "b"])


@pytest.mark.parametrize("scoring", ["neg_log_loss", "roc_auc_ovr", "f1_macro"])
def test_a_scorer_works_when_no_held_out_row_has_some_class(data, scoring):
    X, y = data[0], (data[1] > 1.5).astype(int)
    y[0], weights = 2, np.r_[0, np.ones(199)]
    model = KStarNeighborsClassifier([1, 3, 10], scoring=scoring)
    assert model.fit(X, y, weights).ratio_ == clone(model).fit(X[1:], y[1:]).ratio_


@pytest.mark.parametrize("kind", REGRESSORS)
@pytest.mark.parametrize("names", [[2021, 2022, 2023], [0, 1, 2], [("a", 1), ("a", 2), ("b", 1)]])
def test_columns_whose_names_are_not_text_are_matched(data, kind, names):
    X = pd.DataFrame(data[0], columns=names)
    model = kind().fit(X, data[1])
    assert_allclose(model.predict(X.iloc[:, [2, 0, 1]]), model.predict(X))
    with pytest.warns(QueryWarning, match="matched by position"):
        model.predict(X.set_axis([7, 8, 9], axis=1))


def test_a_saved_model_and_a_lazy_frame_match_them_too(data, tmp_path):
    X, y = pd.DataFrame(data[0], columns=[5, 6, 7]), data[1]
    model, turned = KStarNeighborsRegressor().fit(X, y), X[[7, 5, 6]]
    kstarnn.save(model, tmp_path / "model")
    assert_allclose(kstarnn.load(tmp_path / "model").predict(turned), model.predict(X))
    lazy = DaskKStarRegressor().fit(dd.from_pandas(X, 2), y).predict(dd.from_pandas(turned, 2))
    assert_allclose(lazy.compute(), model.predict(X))


@pytest.mark.parametrize("factor", [100, 0.001])
def test_a_column_in_another_unit_is_named(data, factor):
    X = pd.DataFrame(data[0], columns=["age", "height", "weight"])
    model, other = KStarNeighborsRegressor().fit(X, data[1]), X * [1, factor, 1]
    with pytest.warns(QueryWarning, match="column 'height' are far outside") as caught:
        model.predict_interval(other)
    assert len(caught) == 1
    model.predict(pd.concat([X, other[:20]]))  # A few odd rows are for `novelty`.
    with pytest.warns(QueryWarning):
        model.partial_fit(other, data[1])
    model.predict(other)


@pytest.mark.parametrize("kind", REGRESSORS[:2])
def test_fractions_after_percentages_are_named_though_they_are_in_range(rng, kind):
    X = pd.DataFrame({"rate": np.r_[0, rng.uniform(0, 100, 199)], "age": rng.normal(size=200)})
    model = kind().fit(X, X["rate"])
    with pytest.warns(QueryWarning, match="column 'rate' are far smaller"):
        model.predict(X * [0.01, 1])
    model.predict(X.assign(rate=0, age=1e-9))  # As a plot of partial dependence asks.
    model.predict(X.nsmallest(20, "rate"))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_an_error_about_a_cell_names_its_column(frame):
    X = frame({"size": [1.0, 2.0], "town": ["3", "Ely"]})
    with pytest.raises(ValueError, match="column 'town' holds 'Ely' at row 1"):
        KStarNeighborsRegressor().fit(X, [0, 1])


def test_a_column_of_dates_is_named():
    X = pd.DataFrame({"size": [1.0, 2.0], "sold": pd.to_datetime(["2024-01-01", "2024-01-02"])})
    with pytest.raises(TypeError, match="column 'sold'"):
        KStarNeighborsRegressor().fit(X, [0, 1])


@pytest.mark.parametrize("fault", ["duplicates", "duplicate labels", "outlier"])
def test_dask_warns_and_tunes_as_one_machine_does(data, fault):
    X, y = data
    kinds = [KStarNeighborsRegressor, DaskKStarRegressor]
    if fault == "outlier":
        y[150] = 900
    else:
        X, y = np.tile(X, (2, 1)), np.tile(y, 2)
    if fault == "duplicate labels":
        y, kinds = y > 1.5, [KStarNeighborsClassifier, DaskKStarClassifier]
    with pytest.warns(DataWarning) as here:
        local = kinds[0]().fit(X, y)
    with pytest.warns(DataWarning) as there:
        spread = kinds[1]().fit(da.from_array(X, (70, 3)), y)
    assert [str(one.message) for one in there] == [str(one.message) for one in here]
    assert_allclose(spread.tuning_curve_["loss"], local.tuning_curve_["loss"])
