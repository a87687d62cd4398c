"""The invariant: a prediction is the weighted sum of targets that `neighborhoods` describes."""

import numpy as np
import pytest
from scipy import sparse

from kstarnn import AutoKStarClassifier, AutoKStarRegressor
from kstarnn._auto.kriging.guard import guard
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.unique_points import UniquePoints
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
    np.testing.assert_array_equal(summary.k, np.count_nonzero(weights, axis=1))


def test_a_view_learns_nothing_from_the_labels_that_it_stands_in_for(rng):
    X, y = rng.normal(size=(80, 3)), rng.normal(size=80)
    first = AutoKStarRegressor().fit(X, y)._source
    own = np.flatnonzero(first.folds == 0)
    y[own] = y[rng.permutation(own)]
    second = AutoKStarRegressor().fit(X, y)._source
    np.testing.assert_allclose(first.lenses[0].metric.rises, second.lenses[0].metric.rises, 1e-4)
    assert not np.allclose(first.lenses[1].metric.rises, second.lenses[1].metric.rises, 1e-2)


def test_threads_and_batches_change_nothing(rng):
    X, Q = rng.normal(size=(300, 4)), rng.normal(size=(200, 4))
    one, three = (AutoKStarRegressor(n_jobs=n).fit(X, X[:, 0] * X[:, 1]) for n in (1, 3))
    np.testing.assert_array_equal(one.predict(Q), three.predict(Q))
    np.testing.assert_array_equal(one.predict(Q)[7:8], one.predict(Q[7:8]))


def test_a_hundred_thousand_copies_are_two_sites(rng):
    X = np.repeat([[1.0], [2.0]], 100_000, axis=0)
    y = X[:, 0] + rng.normal(size=len(X))
    model = AutoKStarRegressor().fit(X, y)
    np.testing.assert_allclose(model.predict(X), X[:, 0], atol=0.02)
    assert model._source.unique.count == 2


def test_a_vast_tie_between_groups_is_not_cut(rng):
    X, y = np.tile([[0.0], [1.0]], (400, 1)), np.tile([0, 50], 400) + rng.normal(size=800)
    model = AutoKStarRegressor().fit(X, y, groups=np.arange(800) // 2)
    assert model.neighborhoods([[0], [1]]).k.tolist() == [400, 400]
    means = [y[::2].mean(), y[1::2].mean()]
    np.testing.assert_allclose(model.predict([[0], [1]]), means, atol=1e-3)


def guarded(targets, weights):
    count = len(weights)
    rows, unique = (
        np.arange(count, dtype=np.int32),
        UniquePoints(np.arange(count), TrainingSet(None, targets), 1.0),
    )
    block = Block(np.arange(1), np.array([0, count]), rows, None, np.array(weights), None)
    return guard(block, np.full(count, 1 / count), unique)


@pytest.mark.parametrize(
    ("targets", "weights", "expected"),
    [
        ([10, 20], [-0.1, 1.1], 21),
        ([10, 20], [-5.0, 6.0], 22.5),
        ([1, 21], [2.0, -1.0], 0),
        ([-1, 19], [2.0, -1.0], -6),
    ],
)
def test_the_guard_stops_a_quarter_past_the_range_or_at_zero(targets, weights, expected):
    safe = guarded(np.array(targets, float)[:, None], weights)
    assert safe.sum() == pytest.approx(1)
    assert safe @ targets == pytest.approx(expected, abs=1e-4)


def test_one_stray_class_leaves_the_other_weights_in_proportion():
    classes = sparse.csr_array(np.eye(3)[[0, 0, 1, 2]])
    np.testing.assert_allclose(
        guarded(classes, [0.9, -0.2, 0.4, -0.1]), np.array([0.9, -0.2, 0.4, 0]) / 1.1
    )
