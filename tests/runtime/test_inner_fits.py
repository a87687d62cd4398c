import functools

import pytest
from sklearn.neighbors import KNeighborsRegressor

from kstarnn._runtime.inner_fits import fit_untracked


def test_a_trackers_wrapper_is_skipped_and_scikit_learns_checks_are_not(monkeypatch):
    recorded = []
    fit = KNeighborsRegressor.fit

    @functools.wraps(fit)
    def tracked(self, X, y):
        recorded.append(self)
        return fit(self, X, y)

    monkeypatch.setattr(KNeighborsRegressor, "fit", tracked)
    model = fit_untracked(KNeighborsRegressor(1), [[0], [1]], [5, 7])
    assert model.predict([[0.9]]).tolist() == [7]
    assert not recorded
    with pytest.raises(ValueError, match="'n_neighbors' parameter"):
        fit_untracked(KNeighborsRegressor(-1), [[0], [1]], [5, 7])
