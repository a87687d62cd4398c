import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, LeaveOneOut
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

from kstarnn._workflow.evaluation.baselines import baseline_predictions, knn_predictions, tune_knn
from kstarnn._workflow.folds import StudyDesign


def test_the_tuned_k_is_the_one_that_refits_choose():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(16, 2))
    y = X[:, 0] + rng.normal(size=16)
    grid = {"n_neighbors": range(1, 16), "weights": ["uniform", "distance"]}
    search = GridSearchCV(
        KNeighborsRegressor(), grid, cv=LeaveOneOut(), scoring="neg_mean_squared_error"
    )
    assert tune_knn(X, y, 0, StudyDesign(16)) == search.fit(X, y).best_params_


def test_k_is_not_tuned_on_a_rows_own_group():
    rng = np.random.default_rng(0)
    groups = np.arange(200) // 4
    X, y = rng.normal(size=(50, 2))[groups], rng.normal(size=50)[groups]
    assert tune_knn(X, y, 0, StudyDesign(200))["n_neighbors"] <= 3
    assert tune_knn(X, y, 0, StudyDesign(200, groups))["n_neighbors"] > 12


def test_boosting_can_see_the_day_of_the_week(prepare):
    days = np.datetime64("2024-01-01") + np.arange(140)
    y = 10.5 * ~np.is_busday(days)
    table = {"day": days, "y": y}
    training = prepare({name: values[:112] for name, values in table.items()}, task="regression")
    outputs = dict(baseline_predictions(training, y[:112], prepare(table).values[112:], []))
    assert np.abs(outputs["gradient boosting"] - y[112:]).max() < 0.1


@pytest.mark.parametrize("n_classes", [0, 3])
def test_unweighted_k_nn_is_scikit_learns(n_classes):
    rng = np.random.default_rng(0)
    X, queries = rng.normal(size=(2, 60, 2))
    y = np.digitize(X[:, 0], [-0.5, 0.5]) if n_classes else X[:, 0] + rng.normal(size=60)
    tuned = tune_knn(X, y, n_classes, StudyDesign(60))
    if n_classes:
        expected = KNeighborsClassifier(**tuned).fit(X, y).predict_proba(queries)
    else:
        expected = KNeighborsRegressor(**tuned).fit(X, y).predict(queries)
    predicted = knn_predictions(X, y, None, queries, n_classes, StudyDesign(60))
    np.testing.assert_allclose(predicted, expected)


def test_every_baseline_ignores_rows_of_almost_no_weight(prepare):
    rng = np.random.default_rng(0)
    is_wrong = np.arange(200) % 2 == 1
    y = np.where(is_wrong, 50, 5) + rng.normal(0, 0.1, 200)
    table = {"x": rng.normal(size=200), "w": np.where(is_wrong, 1e-6, 1), "y": y}
    training = prepare(table, weight="w")
    for _, predicted in baseline_predictions(training, y, training.values[:20], []):
        assert np.median(predicted) == pytest.approx(5, abs=0.2)
