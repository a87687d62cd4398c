import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression, Ridge

from kstarnn._auto.base_models.gam.solver import RidgeProblem
from kstarnn._auto.families import Gaussian, Multinomial


@pytest.fixture(params=[0.1, 0.9], ids=["sparse", "dense"])
def problem(request, rng):
    X = rng.normal(size=(400, 12)) * (rng.random((400, 12)) < request.param)
    return X, X @ rng.normal(size=(12, 3)) + rng.normal(size=(400, 3)), rng.uniform(0.5, 2, 400)


def test_squared_error_gives_ridge_regression(problem):
    X, y, weights = problem
    solver = RidgeProblem(sparse.csr_array(X), Gaussian(np.arange(1), 0, 1), y[:, :1], weights)
    peer = Ridge(alpha=4).fit(X, y[:, 0], weights)
    solution = solver.solve(np.full(12, 0.5), 1e-10)[:, 0]
    np.testing.assert_allclose(solution, [*peer.coef_, peer.intercept_], atol=1e-3)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_log_loss_gives_logistic_regression(problem, n_classes):
    X, y, weights = problem
    family, labels = Multinomial(np.arange(n_classes)), y[:, :n_classes].argmax(axis=1)
    response = family.response(np.eye(n_classes)[labels])
    solution = RidgeProblem(sparse.csr_array(X), family, response, weights).solve(
        np.full(12, 0.5), 1e-10
    )
    peer = LogisticRegression(C=0.25, tol=1e-8).fit(X, labels, weights)
    np.testing.assert_allclose(
        family.predict(X @ solution[:-1] + solution[-1]), peer.predict_proba(X), atol=1e-3
    )
