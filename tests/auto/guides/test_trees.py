import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from kstarnn._auto.examples import Split
from kstarnn._auto.guides import boosting
from kstarnn._auto.guides.forest import MOST_EDGES, Bins
from kstarnn._auto.guides.link import ClassLink, NumberLink


def test_a_bin_counts_the_edges_below_a_value(rng):
    values = np.column_stack([rng.normal(size=2000), rng.integers(3, size=2000), np.ones(2000)])
    bins, queries = Bins.learn(values, np.arange(3)), 3 * rng.normal(size=(500, 3))
    assert np.isfinite(bins.edges).sum(axis=1).tolist() == [MOST_EDGES, 2, 0]
    expected = [np.searchsorted(*pair) for pair in zip(bins.edges, queries.T, strict=True)]
    np.testing.assert_array_equal(bins(queries), expected)


@pytest.mark.parametrize("classes", [0, 2, 4])
def test_stored_trees_score_as_scikit_learn_does(rng, classes, monkeypatch):
    X = rng.normal(size=(1500, 4))
    y = X[:, 0] * X[:, 1] + X[:, 2]
    codes = np.digitize(y, [0, -1, 1][: max(classes - 1, 0)] if classes < 3 else [-1, 0, 1])
    link = ClassLink(np.arange(classes), (classes,)) if classes else NumberLink(*np.ones((2, 1)))
    outcomes = np.eye(classes)[codes][:, classes == 2 :] if classes else y[:, None]
    kind = HistGradientBoostingClassifier if classes else HistGradientBoostingRegressor
    models, fit = [], kind.fit
    monkeypatch.setattr(kind, "fit", lambda *a, **k: models.append(fit(*a, **k)) or models[-1])
    bins = Bins.learn(X, np.arange(4))(X)
    booster = boosting.Booster(link, bins.T, np.ones(1500), 0)
    trees = booster.fit(outcomes, Split.of_all(1500), link.spans[0], 10).trees(10)
    expected = (models[0].decision_function if classes else models[0].predict)(bins.T)
    np.testing.assert_allclose(trees(bins, link.width), expected.reshape(1500, -1), atol=1e-12)
