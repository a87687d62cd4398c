import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import kstarnn
from kstarnn import AutoKStarClassifier, AutoKStarRegressor
from kstarnn._estimators.fitted_state import fitted_state

pytestmark = pytest.mark.usefixtures("hasty")


def truth(X):
    """The number in a code is hidden from the built-in models, since no two codes are alike."""
    numbers = np.array([float(code[1:]) for code in X["code"]])
    return numbers / 100 + 2 * np.nan_to_num(np.asarray(X["size"], float))


class Oracle(RegressorMixin, BaseEstimator):
    """Knows the truth, and records what it was given."""

    def __init__(self, form=pd.DataFrame):
        self.form = form

    def fit(self, X, y, sample_weight=None):
        self.given_ = X, y, sample_weight
        return self

    def predict(self, X):
        assert type(X) is self.form
        assert list(X.columns) == ["code", "size", "town"]
        assert X["town"].dtype == self.given_[0]["town"].dtype or "Oban" in list(X["town"])
        return truth(X)


@pytest.fixture
def table(rng):
    X = pd.DataFrame(
        {
            "code": [f"c{number}" for number in rng.choice(1000, 150, replace=False)],
            "size": rng.normal(size=150),
            "town": pd.Categorical(rng.choice(["Ayr", "Ely", "Rye"], 150)),
        },
        index=np.arange(150) + 500,
    )
    return X, truth(X) + rng.normal(0, 0.02, 150)


@pytest.fixture
def model(table):
    X, y = table
    return AutoKStarRegressor("fast", extra_models=[Oracle()]).fit(X[:120], y[:120])


def fitted_clones(model):
    scorer = fitted_state(model).source.model.ensemble.scorers[-1]
    return [estimators[0] for estimators in scorer.estimators]


@pytest.mark.parametrize("preset", ["accurate", "fast"])
def test_a_better_model_takes_over_the_predictions_and_the_intervals(table, preset):
    X, y = table
    model = AutoKStarRegressor(preset, extra_models=[Oracle()]).fit(X[:120], y[:120])
    assert_allclose(model.predict(X[120:]), truth(X[120:]), atol=0.1)
    intervals = model.predict_interval(X[120:])
    assert 0.02 < np.diff(intervals).mean() < 0.3
    assert_array_equal(model.predict_interval(X[125:]), intervals[5:])
    assert_allclose(model.neighborhoods(X[120:]).weights @ y[:120], model.predict(X[120:]))


def test_clones_get_whole_folds_of_the_table_as_it_was_given(table):
    X, y = table
    weights = np.arange(150) % 3
    groups = np.arange(150) // 5
    oracle = Oracle()
    model = AutoKStarRegressor("fast", extra_models=[oracle]).fit(X, y, weights, groups)
    assert not hasattr(oracle, "given_")
    uses = np.zeros(150)
    for fitted in fitted_clones(model):
        rows = fitted.given_[0].index - 500
        pd.testing.assert_frame_equal(fitted.given_[0], X.iloc[rows])
        assert_array_equal(fitted.given_[1:], [y[rows], weights[rows]])
        assert_array_equal(rows, np.flatnonzero(np.isin(groups, groups[rows]) & (weights > 0)))
        uses[rows] += 1
    assert_array_equal(uses, 3 * (weights > 0))


def test_explanations_see_what_only_the_extra_model_uses(table, model):
    X, _ = table
    parts = np.column_stack([truth(X) - 2 * X["size"], 2 * X["size"], np.zeros(150)])
    variances = parts[:120].var(axis=0)
    assert_allclose(model.feature_importances_, variances / variances.sum(), atol=0.05)
    result = model.contributions(X[120:123])
    assert_allclose(result.values, parts[120:123] - parts[:120].mean(axis=0), atol=0.05)
    assert_allclose(result.values.sum(axis=1) + result.base_values, model.predict(X[120:123]))
    lines = model.comparables(X[120:123], by_column=True)
    expected = parts[120 + lines["query"]] - parts[lines["row"]]
    assert_allclose(lines[[f"adjustment_{name}" for name in X]], expected, atol=0.1)


def test_added_rows_keep_their_cells_through_a_pickle(table, model):
    X, y = table
    added = X[120:].copy()
    model.partial_fit(added, y[120:])
    added["code"] = "c0"
    copy = pickle.loads(pickle.dumps(model))
    query = X[:1].assign(code="c2", size=0.0)
    expected = 0.02 - (truth(X) - 2 * X["size"]).mean()
    assert copy.contributions(query).values[0, 0] == pytest.approx(expected, abs=0.1)
    assert copy.comparables(query, among=np.arange(150) >= 120, by_column=True)["row"].min() >= 120
    assert_array_equal(copy.predict(X), model.predict(X))


@pytest.mark.filterwarnings("ignore::kstarnn.KStarWarning", "ignore:X does not have valid")
@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame])
def test_queries_of_any_form_reach_the_model_in_the_form_of_training(table, form):
    X, y = table
    as_polars = pl.DataFrame(X.to_dict("list"))
    given = X if form is pd.DataFrame else as_polars
    model = AutoKStarRegressor("fast", extra_models=[Oracle(form)]).fit(given[:120], y[:120])
    expected = model.predict(given[120:122])
    for queries in (X[120:122].iloc[:, ::-1], as_polars[120:122], X[120:122].to_numpy().tolist()):
        assert_array_equal(model.predict(queries), expected)
        assert np.isfinite(model.contributions(queries[:1]).values).all()
    assert model.predict(dict(reversed(X.iloc[120].to_dict().items()))) == expected[0]
    # A first blank is averaged over the training rows' values, and widens the interval.
    unusual = {"code": "c500", "size": None, "town": "Oban"}
    assert model.predict(unusual) == pytest.approx(5, abs=0.7)
    assert np.diff(model.predict_interval(unusual)) > 3


@pytest.mark.parametrize("loss", ["squared_error", "poisson", "gamma"])
def test_arrays_pipelines_weights_and_several_outputs(rng, loss):
    X = rng.uniform(size=(30, 3))
    Y = np.column_stack([5 + X @ [1, 2, 3], 900 - 100 * X[:, 0]])
    extras = [KNeighborsRegressor(), make_pipeline(StandardScaler(), LinearRegression())]
    model = AutoKStarRegressor("fast", loss=loss, extra_models=extras)
    model.fit(X[:25], Y[:25], 1 + np.arange(25) % 2)
    assert_allclose(model.predict(X[25:]), Y[25:], rtol=0.01)


def test_a_pipeline_hands_the_weights_to_its_last_step(table):
    X, y = table
    model = AutoKStarRegressor("fast", extra_models=[make_pipeline(None, Oracle())])
    model.fit(X, y, np.full(150, 7.0))
    assert set(fitted_clones(model)[0][-1].given_[2]) == {7.0}


@pytest.mark.filterwarnings("ignore::kstarnn.KStarWarning")
@pytest.mark.parametrize("common", [["no"], ["no", "yes"]])
def test_a_fold_may_lack_a_class(rng, common):
    X = rng.normal(size=(36, 2))
    y = np.array(common)[(X[:, 0] > 0) * (len(common) - 1)].astype(object)
    y[0] = "maybe"
    model = AutoKStarClassifier(extra_models=[LogisticRegression(C=100)]).fit(X, y)
    assert min(len(one.classes_) for one in fitted_clones(model)) == len(common)
    assert model.predict([[-2, 0], [2, 0]]).tolist() == [common[0], common[-1]]
    assert (model.predict_proba(X) > 0).all()


def test_a_model_that_fails_is_named_and_nothing_is_lost(table, model):
    X, y = table
    before = model.predict(X)
    with pytest.raises(ValueError, match=r"extra_models\[0\] \(Oracle\) failed to predict.*float"):
        model.predict(X[:1].assign(code="oops"))
    with pytest.raises(ValueError, match=r"\(Oracle\) failed to predict.*NaN"):
        model.partial_fit(X[:1].assign(code="cnan"), y[:1])
    with pytest.raises(ValueError, match=r"extra_models\[1\] \(Ridge\) failed to fit.*string"):
        model.set_params(extra_models=[Oracle(), Ridge()]).fit(X, y)
    assert_array_equal(model.predict(X), before)


@pytest.mark.parametrize(
    ("estimator", "error", "message"),
    [
        (AutoKStarRegressor(extra_models=Ridge()), TypeError, "a list of estimators"),
        (AutoKStarRegressor(extra_models=[Ridge]), TypeError, r"such as Ridge\(\)"),
        (AutoKStarRegressor(extra_models=["ridge"]), TypeError, "not a scikit-learn estimator"),
        (AutoKStarRegressor(extra_models=[LogisticRegression()]), TypeError, "is a classifier"),
        (AutoKStarClassifier(extra_models=[LinearSVC()]), TypeError, "has no predict_proba"),
        (AutoKStarRegressor(extra_models=[Ridge()], monotonic_cst=[1]), ValueError, "monotonic"),
    ],
)
def test_refusals(estimator, error, message):
    with pytest.raises(error, match=message):
        estimator.fit(np.arange(20.0)[:, None], np.arange(20) % 2)


def test_it_clones_and_pickles_but_is_not_saved(table, model, tmp_path):
    X, _ = table
    copy = clone(model)
    assert type(copy.get_params()["extra_models"][0]) is Oracle
    assert copy.extra_models[0] is not model.extra_models[0]
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    for extra_models in (model.extra_models, None):
        with pytest.raises(ValueError, match=r"fitted with extra_models.*Use pickle"):
            kstarnn.save(model.set_params(extra_models=extra_models), tmp_path / "model")
    assert not list(tmp_path.iterdir())


def test_queries_are_not_kept(table, model):
    model.predict(table[0])
    assert len(fitted_state(model).source.model.feature_map.store._tables) == 1
