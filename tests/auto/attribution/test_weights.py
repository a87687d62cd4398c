"""The invariant: a prediction is the weighted sum of targets that `neighborhoods` describes."""

import cvxpy
import numpy as np
import pytest
from scipy.special import softmax

from kstarnn import AutoKStarClassifier, AutoKStarRegressor
from kstarnn._auto.attribution.calibration import calibrate
from kstarnn._weights.blocks import Block

pytestmark = pytest.mark.usefixtures("hasty")


@pytest.fixture(params=["distinct", "copies", "weighted", "grouped"])
def case(request, rng):
    X = rng.normal(size=(240, 3))
    X = X if request.param == "distinct" else X.round()
    extra = {
        "weighted": {"sample_weight": rng.choice([0, 0.5, 3], 240)},
        "grouped": {"groups": rng.integers(12, size=240)},
    }
    y = np.column_stack([X[:, 0] ** 2, X[:, 1] - X[:, 2]]) + 0.3 * rng.normal(size=(240, 2))
    return X, y, extra.get(request.param, {}), np.vstack([X[:20], 3 * rng.normal(size=(60, 3))])


def test_regression_is_the_weighted_sum(case):
    X, y, extra, Q = case
    model = AutoKStarRegressor().fit(X, y, **extra)
    found = model.neighborhoods(Q)
    np.testing.assert_allclose(found.weights @ y, model.predict(Q), atol=1e-10)
    np.testing.assert_allclose(found.weights.sum(axis=1), 1)
    np.testing.assert_array_equal(found.k, np.count_nonzero(found.weights.toarray(), axis=1))
    assert (found.distances.toarray().max(axis=1) <= found.radius).all()
    assert found.weights.min() < 0


@pytest.mark.parametrize("outputs", [1, 2])
def test_probabilities_are_the_weighted_sum_and_valid(case, outputs):
    X, y, extra, Q = case
    labels = np.digitize(y[:, :outputs], [0.2, 1, 2])
    model = AutoKStarClassifier().fit(X, labels if outputs > 1 else labels[:, 0], **extra)
    weights, given = model.neighborhoods(Q).weights, model.predict_proba(Q)
    for own, probabilities in zip(labels.T, given if outputs > 1 else [given], strict=True):
        sums = weights @ (own[:, None] == np.unique(own))
        np.testing.assert_allclose(sums, probabilities, atol=1e-10)
        assert sums.min() > -1e-12


def test_held_out_rows_never_see_themselves_their_group_or_a_weightless_row(case):
    X, y, extra, _ = case
    model = AutoKStarRegressor().fit(X, y, **extra)
    weights = model.neighborhoods().weights.toarray()
    groups = extra.get("groups", np.arange(240))
    assert not weights[groups[:, None] == groups].any()
    assert not weights[:, extra.get("sample_weight", np.ones(240)) == 0].any()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    summary = model._source.find_held_out(np.arange(240)).summarize(y)
    np.testing.assert_allclose(summary.sums, weights @ y, atol=1e-10)
    added = np.count_nonzero(weights, axis=1) - summary.k  # Rows beyond the prediction.
    assert added.min() == 0 == np.median(added)


def test_a_kernel_learns_nothing_from_the_labels_of_its_fold(rng):
    X, y = rng.normal(size=(36, 3)), rng.normal(size=36)  # Too few rows for base models.
    first = AutoKStarRegressor().fit(X, y)._source.model
    rows = np.flatnonzero(first.fold_of_row == 0)
    y[rows] = y[rng.permutation(rows)]
    second = AutoKStarRegressor().fit(X, y)._source.model
    before, after = (
        [one.kernel.warp.rises for one in m.local.fold_kernels] for m in (first, second)
    )
    np.testing.assert_allclose(before[0], after[0], 1e-4)
    assert not np.allclose(before[1], after[1], 1e-2)


def test_threads_and_batches_change_nothing(rng):
    X, Q = rng.normal(size=(300, 4)), rng.normal(size=(200, 4))
    one, three = (AutoKStarRegressor(n_jobs=n).fit(X, X[:, 0] * X[:, 1]) for n in (1, 3))
    np.testing.assert_array_equal(one.predict(Q), three.predict(Q))
    np.testing.assert_array_equal(one.predict(Q)[7:8], one.predict(Q[7:8]))


def test_a_hundred_thousand_copies_are_two_points(rng):
    X = np.repeat([[1.0], [2.0]], 100_000, axis=0)
    y = X[:, 0] + rng.normal(size=len(X))
    model = AutoKStarRegressor().fit(X, y)
    np.testing.assert_allclose(model.predict(X), X[:, 0], atol=0.02)
    assert model._source.model.unique.count == 2


def test_a_vast_tie_between_groups_is_not_cut(rng):
    X, y = np.tile([[0.0], [1.0]], (400, 1)), np.tile([0, 50], 400) + rng.normal(size=800)
    model = AutoKStarRegressor().fit(X, y, groups=np.arange(800) // 2)
    assert model.neighborhoods([[0], [1]]).k.tolist() == [400, 400]
    means = [y[::2].mean(), y[1::2].mean()]
    np.testing.assert_allclose(model.predict([[0], [1]]), means, atol=0.01)  # Their error is 0.05.


@pytest.mark.parametrize("preset", ["accurate", "fast"])
def test_a_row_is_added_where_all_neighbors_have_a_target_of_zero(rng, preset):
    X = rng.normal(size=(700, 2))
    y = (rng.random(700) < 0.03) * rng.gamma(4, 250, 700)
    model = AutoKStarRegressor(preset).fit(X[:500], y[:500])
    for queries in (X[500:], None):
        predicted, weights = model.predict(queries), model.neighborhoods(queries).weights
        np.testing.assert_allclose(weights @ y[:500], predicted, atol=1e-9)
        np.testing.assert_allclose(weights.sum(axis=1), 1)
        assert np.mean(predicted <= 0) < 0.1
    assert predicted.mean() == pytest.approx(y[:500].mean(), rel=0.1)


@pytest.mark.parametrize("preset", ["accurate", "fast"])
@pytest.mark.parametrize("kind", ["many", "tied", "rare", "more than rows"])
def test_weights_reproduce_every_output(rng, preset, kind):
    X = rng.normal(size=(30 if kind == "more than rows" else 150, 3))
    y = X @ rng.normal(size=(3, 2)) + rng.normal(size=(len(X), 2))
    if kind == "tied":  # Shares that sum to 1, and a constant.
        y = np.column_stack([softmax(np.c_[3 * y, X[:, 0] ** 2], axis=1), np.full(len(X), 7.0)])
    elif kind == "rare":
        y = np.column_stack([y, rng.random((len(X), 3)) < 0.04])
    else:
        y = X @ rng.normal(size=(3, 40)) + rng.normal(size=(len(X), 40))
    model, Q = AutoKStarRegressor(preset).fit(X, y), 2 * rng.normal(size=(40, 3))
    weights = model.neighborhoods(Q).weights
    np.testing.assert_allclose(weights @ y, model.predict(Q), atol=1e-8)
    np.testing.assert_allclose(weights.sum(axis=1), 1)


def test_predicting_derives_no_weights(houses, monkeypatch):
    model = AutoKStarRegressor().fit(*houses)
    monkeypatch.setattr("kstarnn._auto.source.reproduce", pytest.fail)
    low, high = model.predict_interval(houses[0]).T
    predicted = model.predict(houses[0])
    assert ((low <= predicted) & (predicted <= high)).all()


def test_calibration_is_the_least_change_that_meets_the_constraints(rng):
    before, targets, estimate = rng.dirichlet(np.ones(9)), rng.normal(size=(9, 2)), [0.8, -0.3]
    block = Block(np.arange(1), np.array([0, 9]), np.arange(9), None, before, None)
    after = cvxpy.Variable(9)
    distance = cvxpy.sum(cvxpy.square(after - before) / before)
    constraints = [cvxpy.sum(after) == 1, targets.T @ after == estimate]
    cvxpy.Problem(cvxpy.Minimize(distance), constraints).solve()
    calibrated = calibrate(block, before, targets, np.array([estimate]))
    np.testing.assert_allclose(calibrated, after.value, atol=1e-6)
