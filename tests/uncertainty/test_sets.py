import numpy as np
import pytest

from kstarnn import AutoKStarClassifier, KStarNeighborsClassifier, NadarayaWatsonClassifier

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = KStarNeighborsClassifier


def blobs(rng, count, shares=(0.4, 0.3, 0.3), gap=1.5):
    y = rng.choice(len(shares), count, p=shares)
    return rng.normal(size=(count, 2)) + gap * np.c_[y, y % 2], y


def covered(sets, y):
    return sets[np.arange(len(y)), y]


@pytest.mark.parametrize("make", [PLAIN, NadarayaWatsonClassifier, AutoKStarClassifier])
def test_sets_cover_and_hold_the_prediction(rng, make):
    model, (X, y) = make().fit(*blobs(rng, 1000)), blobs(rng, 3000)
    sets, least = model.predict_set(X), model.predict_set(X, 0.01)
    assert sets.dtype == bool
    assert 0.875 < covered(sets, y).mean() < 0.93
    assert sets.sum(axis=1).mean() < 1.7
    assert covered(least, model.predict(X)).all()
    assert (least <= sets).all()
    assessment = model._assess(X, [0.9])
    np.testing.assert_array_equal(assessment.regions[0], sets)
    np.testing.assert_allclose(assessment.probabilities, model.predict_proba(X), rtol=1e-12)


@pytest.mark.parametrize("by_class", [False, True])
def test_calibrated_sets_are_those_of_crepes(rng, by_class):
    crepes = pytest.importorskip("crepes")
    (X, y), (Q, _) = blobs(rng, 200), blobs(rng, 100)
    model = PLAIN().fit(*blobs(rng, 300)).calibrate(X, y)
    scores, new = 1 - covered(model.predict_proba(X), y), 1 - model.predict_proba(Q)
    theirs = crepes.ConformalClassifier().fit(scores, bins=y if by_class else None)
    chances = [
        theirs.predict_p(new, bins=np.full(100, c) if by_class else None, smoothing=False)[:, c]
        for c in range(3)
    ]
    expected = (np.column_stack(chances) > 0.1 + 1e-9) | (model.predict(Q)[:, None] == range(3))
    np.testing.assert_array_equal(model.predict_set(Q, by_class=by_class), expected)


def test_calibration_keeps_its_guarantee_when_the_model_is_wrong(rng):
    model, shares = PLAIN().fit(*blobs(rng, 300)), []
    for _ in range(300):
        X, y = blobs(rng, 119, gap=0.7)
        sets = model.calibrate(X[:19], y[:19]).predict_set(X[19:], 0.8)
        shares.append(covered(sets, y[19:]).mean())
    assert 0.785 < np.mean(shares) < 0.83


@pytest.mark.parametrize(("count", "share"), [(2000, 0.06), (60_000, 0.003)])
def test_by_class_covers_a_rare_class_even_if_a_sample_would_miss_it(rng, count, share):
    model = PLAIN(ratio=0.3).fit(*blobs(rng, count, (1 - share, share), gap=1))
    X, y = blobs(rng, 2000, (0.5, 0.5), gap=1)
    assert covered(model.predict_set(X), y)[y == 1].mean() < 0.5
    inside = covered(model.predict_set(X, 0.95, by_class=True), y)
    assert min(inside[y == 0].mean(), inside[y == 1].mean()) > 0.9


def test_too_few_rows_give_every_class(rng):
    X, y = blobs(rng, 200)
    model = PLAIN().fit(X, np.array(["a", "b", "c"])[y])
    with pytest.warns(UserWarning, match="at least 9 calibration rows, but has 8"):
        assert model.calibrate(X[:8], ["a"] * 8).predict_set(X).all()
    model.calibrate(X[:40], model.classes_[y[:40] % 2])
    with pytest.warns(UserWarning, match="Class 'c' is in every set.* 9 .* but has 0"):
        sets = model.predict_set(X, by_class=True)
    assert sets.all(axis=0)[2]
    with pytest.raises(ValueError, match="label 'd'"):
        model.calibrate(X[:2], ["a", "d"])


@pytest.mark.parametrize("by_class", [False, True])
def test_one_row_and_one_class(by_class):
    with pytest.warns(UserWarning, match="but has 0"):
        assert PLAIN().fit([[0]], ["a"]).predict_set([[1]], by_class=by_class).tolist() == [[True]]


def test_class_weights_do_not_change_whose_coverage_counts(rng):
    shares = (0.85, 0.1, 0.05)
    model = PLAIN(class_weight="balanced").fit(*blobs(rng, 2000, shares, gap=0.8))
    X, y = blobs(rng, 4000, shares, gap=0.8)
    assert 0.88 < covered(model.predict_set(X), y).mean() < 0.92


def test_calibration_weights_count_as_repeated_rows(rng):
    model, (X, y) = PLAIN().fit(*blobs(rng, 200)), blobs(rng, 60)
    weights = rng.integers(0, 4, 60)
    weighted = model.calibrate(X, y, weights).predict_set(X, by_class=True)
    model.calibrate(X.repeat(weights, axis=0), y.repeat(weights))
    np.testing.assert_array_equal(model.predict_set(X, by_class=True), weighted)


@pytest.mark.parametrize("make", [PLAIN, AutoKStarClassifier])
def test_each_output_has_its_own_sets(rng, make):
    X, y = blobs(rng, 2500)
    Y = np.c_[y, y == 1]
    model = make().fit(X[:600], Y[:600])
    for _ in range(2):
        outputs = model.predict_set(X[1200:], by_class=True)
        assert [sets.shape for sets in outputs] == [(1300, 3), (1300, 2)]
        assert all(covered(*pair).mean() > 0.87 for pair in zip(outputs, Y[1200:].T, strict=True))
        model.calibrate(X[600:1200], Y[600:1200])
