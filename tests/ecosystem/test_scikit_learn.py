"""scikit-learn's tools that wrap or inspect an estimator."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from kstarnn import AutoKStarRegressor, KStarImputer, QueryWarning


@pytest.mark.parametrize("frozen", [False, True])
def test_calibrated_classifier(classification, frozen):
    one = classification
    inner, rows = (FrozenEstimator(one.fitted), one.draw(2)) if frozen else (one.new(), one.draw(0))
    assert CalibratedClassifierCV(inner, cv=2).fit(*rows).score(one.Q, one.truth) > 0.85


def test_stacking(problem):
    stack, dummy = StackingRegressor, DummyRegressor()
    if problem.classifies:
        stack, dummy = StackingClassifier, DummyClassifier()
    model = stack([("ours", problem.new()), ("dummy", dummy)], cv=2).fit(problem.X, problem.y)
    assert model.score(problem.Q, problem.truth) > 0.85


def test_permutation_importance(problem):
    found = permutation_importance(problem.fitted, problem.Q, problem.truth, random_state=0)
    signal, *others = found.importances_mean
    assert signal > 0.3
    assert np.abs(others).max() < 0.05


def test_partial_dependence(problem):
    found = partial_dependence(problem.fitted, problem.X, ["signal"], grid_resolution=4)
    grid = found.grid_values[0]
    assert_allclose(found.average[0], grid > 0.5 if problem.classifies else grid, atol=0.15)
    if problem.raw:
        found = partial_dependence(problem.fitted, problem.X, "shop", categorical_features=["shop"])
        assert np.ptp(found.average) < 0.05


def test_metadata_is_routed_through_an_imputer_and_folds(problem):
    X, y, rows = problem.X, problem.y, np.arange(len(problem.y))
    given = {"sample_weight": 1.0 + rows % 3, "groups": rows // 4, "times": rows // 4}
    with config_context(enable_metadata_routing=True):
        model = problem.new().set_fit_request(**dict.fromkeys(given, True))
        chain = make_pipeline(KStarImputer(), model.set_score_request(sample_weight=True))
        options = {"params": given, "return_estimator": True, "return_indices": True}
        found = cross_validate(chain, X, y, cv=GroupKFold(2), error_score="raise", **options)
    own = found["indices"]["train"][0]
    filled = KStarImputer().fit_transform(X.iloc[own])
    direct = problem.new().fit(filled, y[own], **{name: one[own] for name, one in given.items()})
    routed = found["estimator"][0][-1]
    assert_allclose(routed(None), direct(None))


def test_the_imputer_fills_some_columns_of_a_frame(regression):
    holed = regression.X.assign(copy=regression.X["signal"].mask(regression.X.index % 10 == 0))
    step = make_column_transformer((KStarImputer(), ["signal", "copy"]), remainder="passthrough")
    found = step.set_output(transform="pandas").fit_transform(holed)
    assert_allclose(found["kstarimputer__copy"], holed["signal"], atol=0.02)


def test_a_row_of_zeros_is_answered_even_for_dates():
    """That is how MAPIE tells a fitted model."""
    days = pd.DataFrame({"day": pd.date_range("2024", periods=30)})
    model = AutoKStarRegressor(preset="fast").fit(days, np.arange(30.0))
    with pytest.warns(QueryWarning, match="0 is read as missing"):
        found = model.predict(pd.DataFrame({"day": [0]}))
    assert found == model.predict(pd.DataFrame({"day": [None]}))
