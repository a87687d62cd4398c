import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.ecosystem


@pytest.mark.parametrize("given", ["model", "method"])
def test_shap_credits_the_signal(problem, given):
    import shap

    X, Q = (one[["signal", "noise"]] for one in (problem.X, problem.Q[:20]))  # shap takes numbers.
    model = problem.new().fit(X, problem.y)
    method = getattr(model, problem.method)
    found = shap.Explainer(model if given == "model" else method, X[:50])(Q)
    assert_allclose(found.base_values + found.values.sum(axis=1), method(Q), atol=1e-6)
    assert np.abs(found.values[:, 0]).mean() > 5 * np.abs(found.values[:, 1]).mean()


def conformalized(problem, split, cross, crossed):
    if crossed:
        return cross(problem.new(), cv=3, random_state=0).fit_conformalize(problem.X, problem.y)
    return split(problem.fitted).conformalize(*problem.draw(2))


@pytest.mark.parametrize("crossed", [False, True])
def test_mapie_intervals_cover(regression, crossed):
    from mapie.regression import CrossConformalRegressor, SplitConformalRegressor

    model = conformalized(regression, SplitConformalRegressor, CrossConformalRegressor, crossed)
    low, high = model.predict_interval(regression.Q)[1][:, :, 0].T
    assert 0.82 < np.mean((low <= regression.truth) & (regression.truth <= high)) < 0.98


@pytest.mark.parametrize("crossed", [False, True])
def test_mapie_sets_cover(classification, crossed):
    from mapie.classification import CrossConformalClassifier, SplitConformalClassifier

    one = classification
    model = conformalized(one, SplitConformalClassifier, CrossConformalClassifier, crossed)
    sets = model.predict_set(one.Q)[1][:, :, 0]
    assert 0.82 < np.where(one.truth == "up", sets[:, 1], sets[:, 0]).mean() < 0.98
