import numpy as np
from sklearn.model_selection import GridSearchCV, LeaveOneOut
from sklearn.neighbors import KNeighborsRegressor

from kstarnn._workflow.evaluation.peers import tune_knn


def test_the_tuned_k_is_the_one_that_refits_choose():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(16, 2))
    y = X[:, 0] + rng.normal(size=16)
    grid = {"n_neighbors": range(1, 16), "weights": ["uniform", "distance"]}
    search = GridSearchCV(
        KNeighborsRegressor(), grid, cv=LeaveOneOut(), scoring="neg_mean_squared_error"
    )
    assert tune_knn(X, y, 0) == search.fit(X, y).best_params_
