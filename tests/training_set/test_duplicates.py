import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import kstarnn
from kstarnn import AutoKStarRegressor, DataWarning, KStarNeighborsClassifier
from kstarnn import KStarNeighborsRegressor as Regressor
from kstarnn._neighborhoods import indexed
from kstarnn._training_set.row_hashes import RowHashes, hash_rows

pytestmark = pytest.mark.filterwarnings("error")

COPYING = {
    "doubled": lambda rng: np.tile(np.arange(300), 2),
    "resampled": lambda rng: rng.integers(300, size=300),
    "a fifth copied": lambda rng: np.r_[:300, :60],
    "ten times": lambda rng: np.arange(300).repeat(10),
}


def noisy(rng, count, levels=None):
    X = rng.random((count, 2))
    X = X if levels is None else np.floor(X * levels) / levels
    return X, 10 * X[:, 0] + rng.normal(0, 2, count)


@pytest.mark.parametrize("copying", COPYING)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_duplicates_are_held_out_together_as_a_group_would(rng, copying, form):
    (X, y), rows = noisy(rng, 300), COPYING[copying](rng)
    with pytest.warns(DataWarning, match=f"{len(rows) - len(set(rows)):,} of .* copies") as caught:
        model = Regressor().fit(form(X[rows]), y[rows])
    grouped = Regressor().fit(form(X[rows]), y[rows], groups=rows)
    assert len(caught) == 1
    assert model.ratio_ == grouped.ratio_
    assert_allclose(model.predict_interval(form(X)), grouped.predict_interval(form(X)))


def test_duplicates_are_found_among_coarse_columns_if_the_target_is_fine(rng):
    X, y = noisy(rng, 300, levels=10)
    with pytest.warns(DataWarning, match="300 of 600"):
        weights = Regressor().fit(np.tile(X, (2, 1)), np.tile(y, 2)).neighborhoods().weights
    assert not weights.diagonal(300).any()


def test_an_oversampled_class_is_found(rng):
    X, y = rng.random((400, 3)), np.arange(400) < 30
    rows = np.r_[:400, rng.integers(30, size=340)]
    with pytest.warns(DataWarning, match="class_weight"):
        weights = KStarNeighborsClassifier().fit(X[rows], y[rows]).neighborhoods().weights
    assert not weights.toarray()[rows[:, None] == rows].any()


@pytest.mark.parametrize("case", ["coarse", "exact", "replicates", "price points"])
def test_real_repeats_stay_evidence(rng, case):
    grid, shop = rng.integers(6, size=(1000, 3)), rng.integers(40, size=1000)
    traits = rng.random((40, 3))[shop]
    X, y = {
        "coarse": (grid, rng.random(1000) < grid[:, 0] / 5),
        "exact": (grid, grid @ [0.31, 1.7, 12.9]),
        "replicates": (traits, rng.random(1000) < 0.05 + 0.9 * (shop % 2)),
        "price points": (traits, rng.random((40, 3))[shop, rng.integers(3, size=1000)]),
    }[case]
    assert Regressor().fit(X, y)._training.duplicates is None


def graded(rng, count, levels, correlation=0.0):
    """Coarse columns, so that many rows repeat by chance, and a rare class."""
    normal = rng.normal(size=(count, 4)) + correlation * rng.normal(size=(count, 1))
    y = rng.random(count) < 1 / (1 + np.exp(2.6 - 1.5 * normal[:, 0]))
    return np.floor(levels * (normal / normal.std()).clip(-2.49, 2.49) / 5), y


@pytest.mark.parametrize("times", [2, 3])
def test_a_repeated_table_keeps_the_repeats_that_it_had(rng, times):
    X, y = graded(rng, 600, levels=4)
    rows = rng.permutation(np.arange(600).repeat(times))
    with pytest.warns(DataWarning, match=f"{600 * (times - 1):,} of"):
        model = KStarNeighborsClassifier(ratio=2).fit(X[rows], y[rows])
    grouped = KStarNeighborsClassifier(ratio=2).fit(X[rows], y[rows], groups=rows)
    assert_allclose(model.predict_proba(None), grouped.predict_proba(None), atol=1e-9)


def test_an_oversampled_class_is_covered_among_coarse_columns(rng):
    X, y = graded(rng, 4000, levels=6)
    rows = np.r_[:800, rng.choice(np.flatnonzero(y[:800]), 600)]
    with pytest.warns(DataWarning, match="copies"):
        model = KStarNeighborsClassifier().fit(X[rows], y[rows])
    assert model.predict_set(X[800:], by_class=True)[y[800:], 1].mean() > 0.82


@pytest.mark.parametrize("seed", range(5))
def test_repeats_are_real_where_columns_go_together(seed):
    rng = np.random.default_rng(seed)
    party = rng.random(500) < 0.5
    answers = party[:, None] ^ (rng.random((500, 16)) < np.linspace(0.02, 0.3, 16))
    for X, y in (answers, party), graded(rng, 800, levels=8, correlation=1.3):
        assert KStarNeighborsClassifier(ratio=1).fit(X, y)._training.duplicates is None


def test_a_batch_that_comes_twice_is_known_again_after_saving(rng, tmp_path):
    X, y = noisy(rng, 200)
    kstarnn.save(Regressor().fit(X, y), tmp_path / "model")
    with pytest.warns(DataWarning, match="200 of 400"):
        model = kstarnn.load(tmp_path / "model").partial_fit(X, y)
    model.partial_fit(X[:100], y[:100])  # It has been said.
    assert not model.neighborhoods().weights.diagonal(200).any()


@pytest.mark.parametrize("times", [None, np.arange(8000)])
def test_pooling_changes_no_result(rng, monkeypatch, times):
    X, y = noisy(rng, 4000, levels=6)
    X, y = np.tile(X, (2, 1)), np.tile(y, 2)
    with pytest.warns(DataWarning):
        pooled = Regressor([5, 20]).fit(X, y, times=times)
    intervals = pooled.predict_interval(X[:50])
    assert pooled._source.indexed.pool(4096, None)
    monkeypatch.setattr(indexed, "_FEWEST_COPIES", np.inf)
    with pytest.warns(DataWarning):
        plain = Regressor([5, 20]).fit(X, y, times=times)
    assert_allclose(pooled.tuning_curve_["loss"], plain.tuning_curve_["loss"])
    assert_allclose(intervals, plain.predict_interval(X[:50]), atol=1e-6)


def test_auto_holds_out_duplicates_of_rows_with_text_and_gaps(rng):
    X, y = noisy(rng, 60)
    table = [[a, None if b < 0.2 else b, "xyz"[int(3 * b)]] for a, b in X.tolist()]
    with pytest.warns(DataWarning, match="row 60 of row 0"):
        model = AutoKStarRegressor().fit(table * 2, np.tile(y, 2))
    weights = model.neighborhoods().weights
    assert not weights.diagonal(60).any()
    assert_allclose(weights.sum(axis=1), 1)
    assert_allclose(model._uncertainty().held_out().sums[:, 0], weights @ np.tile(y, 2))


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("preset", ["accurate", "fast"])
def test_auto_knows_a_duplicate_under_a_new_identifier_and_in_a_later_batch(rng, preset):
    X, y = noisy(rng, 60)
    rows = [[a, "xyz"[int(3 * b)]] for a, b in X.tolist()]
    table = [[at, f"order-{at}", *row] for at, row in enumerate(rows + rows[::-1])]
    model = AutoKStarRegressor(preset)
    with pytest.warns(DataWarning, match="row 60 of row 59"):
        weights = model.fit(table, np.r_[y, y[::-1]]).neighborhoods().weights
    assert not weights.toarray()[::-1].diagonal().any()
    model.fit(table[:60], y)
    with pytest.warns(DataWarning, match="60 of 120"):
        weights = model.partial_fit(table[60:], y[::-1]).neighborhoods().weights
    assert not weights.toarray()[::-1].diagonal().any()


def test_a_hash_depends_on_the_values_alone(rng):
    X = rng.integers(-1, 2, (2000, 6)).astype(float)
    keys = hash_rows(X)
    assert len(set(keys >> 24)) == len(np.unique(X, axis=0))
    for same in (X.astype(np.float32), np.where(X == 0, -0.0, X), sparse.csr_array(X)):
        assert_array_equal(hash_rows(same), keys)


@pytest.mark.parametrize("originals", [3, 150, 4000])
def test_the_quick_screen_of_a_large_table_misses_neither_few_rows_nor_many(rng, originals):
    X = rng.random((200_000, 1))
    assert not RowHashes.of(X).may_repeat
    X[-4000:] = X[np.arange(4000) % originals]
    assert RowHashes.of(X).may_repeat
