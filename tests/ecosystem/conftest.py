"""Problems in which only the column `signal` matters, each with an estimator that suits it."""

from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier

import kstarnn


class Problem:
    """AutoKStar gets a raw frame, and the others get numbers."""

    def __init__(self, estimator):
        self.estimator, self.classifies = estimator, is_classifier(estimator)
        self.raw = type(estimator).__name__.startswith("Auto")
        self.method = "predict_proba" if self.classifies else "predict"
        (self.X, self.y), (self.Q, self.truth) = self.draw(0), self.draw(1)

    def draw(self, seed, rows=200):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.uniform(size=(rows, 2)), columns=["signal", "noise"])
        y = X["signal"] + rng.normal(0, 0.05, rows)
        if self.raw:
            days = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(90, size=rows), "D")
            X = X.assign(shop=rng.choice(["north", "south"], rows), day=days)
            X.loc[::9, "noise"] = np.nan
        return X, np.where(y > 0.5, "up", "down") if self.classifies else y.to_numpy()

    def new(self):
        return clone(self.estimator)

    @cached_property
    def fitted(self):
        return self.new().fit(self.X, self.y)

    def answers(self, model):
        return getattr(model, self.method)(self.Q)


def _problems(task):
    for method in ("KStarNeighbors", "NadarayaWatson", "AutoKStar"):
        marks = [] if method == "KStarNeighbors" else [pytest.mark.ecosystem]
        problem = Problem(getattr(kstarnn, method + task)())
        yield pytest.param(problem, id=method + task, marks=marks)


_REGRESSIONS, _CLASSIFICATIONS = [*_problems("Regressor")], [*_problems("Classifier")]


@pytest.fixture(params=_REGRESSIONS)
def regression(request):
    return request.param


@pytest.fixture(params=_CLASSIFICATIONS)
def classification(request):
    return request.param


@pytest.fixture(params=_REGRESSIONS + _CLASSIFICATIONS)
def problem(request):
    return request.param
