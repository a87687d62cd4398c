"""The internal view through which other packages reach an estimator's fitted state."""

from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_allclose

from kstarnn import KStarNeighborsRegressor
from kstarnn._estimators.fitted_state import fitted_state

X = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
Y = [0, 2, 10, 12]  # This is 10 * x0 + 2 * x1, whose mean is 6.


def test_the_view_follows_the_model():
    model = KStarNeighborsRegressor(ratio=10).fit(X, Y)
    state = fitted_state(model)
    assert (state.parameter_name, state.parameter_value, state.schema) == ("ratio", 10, None)
    model.partial_fit([[5, 5]], [60])
    assert len(state.training) == len(state.indexed.points) == 5


def test_features_of_one_column_share_one_shapley_value():
    state = fitted_state(KStarNeighborsRegressor(ratio=10).fit(X, Y))
    values, base_values = state.shapley_values([[1, 1]], 1, np.array([0, 0]))
    assert_allclose(values, [[[12 - 6]]])
    assert_allclose(base_values, [[6]])


@dataclass
class OpaqueQueries:
    """Queries that offer only what the `Queries` protocol promises."""

    points: np.ndarray

    @property
    def shape(self):
        return self.points.shape

    def __getitem__(self, rows):
        assert isinstance(rows, slice)
        return OpaqueQueries(self.points[rows])


class OpaqueSource:
    def __init__(self, source):
        self.source = source

    def find(self, queries):
        return self.source.find(getattr(queries, "points", queries))

    def __getattr__(self, name):
        return getattr(self.source, name)


class OpaqueRegressor(KStarNeighborsRegressor):
    def _check_queries(self, X):
        return OpaqueQueries(super()._check_queries(X))

    def _neighbors(self):
        return OpaqueSource(super()._neighbors())


def test_queries_need_not_be_an_array():
    model = OpaqueRegressor(ratio=10).fit(X, Y)
    assert_allclose(model.predict([[1, 0]]), [10])
    assert_allclose(model.contributions([[1, 0], [0, 1]]).values, [[5, -1], [-5, 1]])
    assert model.explain([[1, 0]])["row"].tolist() == [2]
