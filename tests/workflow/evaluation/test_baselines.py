import numpy as np
from sklearn.model_selection import GridSearchCV, LeaveOneOut
from sklearn.neighbors import KNeighborsRegressor

from kstarnn._workflow.evaluation.baselines import baseline_predictions, tune_knn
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
