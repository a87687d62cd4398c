"""The tuning curve against real refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import log_loss, mean_absolute_error
from sklearn.model_selection import LeaveOneGroupOut

from kstarnn import KStarNeighborsClassifier as Classifier
from kstarnn import KStarNeighborsRegressor as Regressor
from kstarnn._neighborhoods import indexed
from kstarnn._tuning import held_out
from kstarnn._tuning.grid import MOST_NEIGHBORS


@pytest.fixture
def data(rng):
    X = rng.normal(size=(40, 2))
    X[1] = X[0]
    return X, np.sin(2 * X[:, 0]) + 0.3 * rng.normal(size=40)


def refit(model, X, y, weights=None, groups=None):
    """Predict each row, or group, from a model fitted without it."""
    method = "predict_proba" if isinstance(model, Classifier) else "predict"
    groups = np.arange(len(X)) if groups is None else groups
    parts = []
    for kept, left in LeaveOneGroupOut().split(X, y, groups):
        model.fit(X[kept], y[kept], None if weights is None else weights[kept])
        parts.append(getattr(model, method)(X[left]))
    return np.concatenate(parts)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("groups", [None, np.arange(40) // 5])
def test_the_curve_is_the_loss_of_real_refits(data, rng, weighted, groups):
    X, y = data
    weights = rng.choice([0, 0.5, 3], 40) if weighted else None
    model = Regressor().fit(X, y, weights, groups)
    curve = model.tuning_curve_
    for ratio, loss in zip(curve["ratio"][::6], curve["loss"][::6], strict=True):
        errors = refit(Regressor(ratio), X, y, weights, groups) - y
        assert loss == pytest.approx(np.average(errors**2, weights=weights), rel=1e-10)
    assert model.ratio_ == curve["ratio"][curve["loss"].argmin()]


def test_classes_are_tuned_by_the_brier_score(data):
    X, y = data
    labels = np.digitize(y, [-0.4, 0.4])
    curve = Classifier([3, 0.5]).fit(X, labels).tuning_curve_
    errors = [refit(Classifier(ratio), X, labels) - np.eye(3)[labels] for ratio in (0.5, 3)]
    assert curve["ratio"].tolist() == [0.5, 3]
    assert_allclose(curve["loss"], (np.array(errors) ** 2).sum(axis=2).mean(axis=1))


def test_scoring_selects_another_loss(data, rng):
    (X, y), weights = data, rng.uniform(1, 2, 40)
    model = Regressor([2], scoring="neg_mean_absolute_error").fit(X, y, weights)
    expected = mean_absolute_error(
        y, refit(Regressor(ratio=2), X, y, weights), sample_weight=weights
    )
    assert_allclose(model.tuning_curve_["loss"], [expected])
    labels = np.where(y > 0, "up", "down")
    model = Classifier([0.2], scoring="neg_log_loss").fit(X, labels)
    assert_allclose(
        model.tuning_curve_["loss"], [log_loss(labels, refit(Classifier(0.2), X, labels))]
    )


def test_the_grid_runs_from_nearly_the_mean_to_the_nearest_row(data):
    mean_k = Regressor().fit(*data).tuning_curve_["mean_k"]
    assert mean_k[0] == 39
    assert mean_k[-1] < 1.3


def test_noise_stops_at_the_limit_of_the_grid(rng):
    model = Regressor().fit(rng.random((20_000, 3)), rng.normal(size=20_000))
    assert model.tuning_curve_["mean_k"][0] == pytest.approx(MOST_NEIGHBORS, rel=0.2)
    assert model.ratio_ < model.tuning_curve_["ratio"][4]


def test_large_data_scores_a_sample_against_all_rows(rng):
    X, y = rng.normal(size=(9000, 2)), rng.normal(size=9000)
    model = Regressor([5]).fit(X, y)
    sample = held_out.sample_rows(X, y[:, None], np.arange(9000))
    errors = model.neighborhoods().weights @ y - y
    assert len(set(sample)) == held_out.SAMPLE
    assert_allclose(model.tuning_curve_["loss"], [np.mean(errors[sample] ** 2)])


@pytest.mark.parametrize("groups", [None, np.arange(6000) % 3])
@pytest.mark.parametrize("kind", [Regressor, Classifier])
def test_pooling_copies_changes_no_result(rng, monkeypatch, kind, groups):
    X, y = rng.integers(5, size=(6000, 2)).astype(float), rng.integers(3, size=6000)
    weights = rng.choice([0, 1, 2.5], 6000, p=[0.1, 0.6, 0.3])
    pooled = kind().fit(X, y, weights, groups)
    assert pooled._source.indexed.pool(6000, None) is not None
    predicted = pooled.predict(X + 0.4)
    monkeypatch.setattr(indexed, "_FEWEST_COPIES", np.inf)
    plain = kind().fit(X, y, weights, groups)
    for name, values in plain.tuning_curve_.items():
        assert_allclose(pooled.tuning_curve_[name], values, rtol=1e-9 if name != "mean_k" else 0.3)
    assert_allclose(predicted, plain.predict(X + 0.4), atol=1e-10)


def test_a_grid_too_large_for_memory_takes_several_searches(data, monkeypatch):
    whole = Regressor().fit(*data).tuning_curve_["loss"]
    monkeypatch.setattr(held_out, "_PREDICTED_CELLS", 200)
    assert_allclose(Regressor().fit(*data).tuning_curve_["loss"], whole)


def test_one_group_cannot_be_tuned(data):
    with pytest.raises(ValueError, match="one group"):
        Regressor().fit(*data, groups=np.zeros(40))
