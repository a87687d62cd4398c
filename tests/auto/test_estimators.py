import pickle
import re

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from kstarnn import AutoKStarClassifier, AutoKStarRegressor
from kstarnn._auto.config import configure
from kstarnn._model_file.auto.model import describe_auto, restore_auto
from kstarnn._model_file.fields import Fields, pack
from tests.conftest import hurried

pytestmark = pytest.mark.usefixtures("hasty")


@parametrize_with_checks([AutoKStarRegressor(), AutoKStarClassifier()])
def test_scikit_learn_checks(estimator, check, monkeypatch):
    # Some of them ask for accuracy.
    monkeypatch.setattr("kstarnn._auto.estimators.configure", lambda *a: hurried(configure(*a), 10))
    check(estimator)


def test_the_seed_decides_the_model(houses):
    X, y = houses
    a, b, c = (AutoKStarRegressor(random_state=seed).fit(X, y).predict(X) for seed in (1, 1, 2))
    np.testing.assert_array_equal(a, b)
    assert not np.array_equal(a, c)


def test_progress_goes_to_standard_error_when_asked_for(houses, capsys):
    AutoKStarRegressor().fit(*houses)
    assert capsys.readouterr() == ("", "")
    AutoKStarRegressor(verbose=1).fit(*houses)
    out, err = capsys.readouterr()
    assert not out
    assert "training the kernels" in err
    shares = list(map(int, re.findall(r"\((\d+)% done", err)))
    assert len(shares) > 2
    assert shares == sorted(set(shares))


def test_a_refused_fit_keeps_the_model(houses):
    X, y = houses
    model = AutoKStarRegressor().fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="one group"):
        model.fit(X[["area"]], y, groups=np.zeros(len(y)))
    np.testing.assert_array_equal(model.predict(X), before)


def test_the_model_keeps_its_own_copy(rng):
    X, Q = rng.normal(size=(50, 2)), rng.normal(size=(5, 2))
    y = X[:, 0].copy()
    model = AutoKStarRegressor().fit(X, y)
    before = model.predict(Q)
    X[:], y[:] = 0, 0
    np.testing.assert_array_equal(model.predict(Q), before)


def test_added_rows_are_used_under_the_same_kernel(houses):
    X, y = houses
    model = AutoKStarRegressor().fit(X[:40], y[:40])
    kernel, before = model._source.model.local.kernels[0].kernel, model.score(X[300:], y[300:])
    for start, stop in ((40, 280), (280, 290), (290, 300)):
        model.partial_fit(X[start:stop], y[start:stop])
    assert model._source.model.local.kernels[0].kernel is kernel
    assert 1 - model.score(X[300:], y[300:]) < (1 - before) / 2
    predicted = model.predict(X[300:])
    np.testing.assert_allclose(model.neighborhoods(X[300:]).weights @ y[:300], predicted)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).predict(X[300:]), predicted)
    assert not model.neighborhoods().weights.diagonal().any()


def test_added_rows_may_bring_a_class_and_a_refused_batch_changes_nothing():
    X = np.arange(40.0)[:, None]
    model = AutoKStarClassifier().fit(X, np.where(X[:, 0] < 20, "a", "c"))
    with pytest.raises(ValueError, match="infinite"):
        model.partial_fit([[np.inf]], ["d"])
    model.partial_fit(X + 100, ["b"] * 40)
    assert model.classes_.tolist() == ["a", "b", "c"]
    assert model.predict([[3], [120], [30]]).tolist() == ["a", "b", "c"]


@pytest.fixture
def described(houses):
    X, y = houses
    model, arrays = AutoKStarRegressor().fit(X, y, groups=np.arange(400) // 4), {}
    return model, pack(describe_auto(model), arrays), arrays


def test_plain_state_restores_the_same_model(houses, described):
    model, fields, arrays = described
    before = model.predict(houses[0])
    del model._source
    restore_auto(model, Fields(fields, arrays))
    np.testing.assert_array_equal(model.predict(houses[0]), before)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("row_points", lambda array: array + 1),
        ("row_points", np.zeros_like),
        ("row_folds", lambda array: array - 2),
        ("point_features", lambda array: array[:, 1:]),
        ("local/kernels/0/knots", np.negative),
        ("local/fold_kernels/1/rises", lambda array: array * np.nan),
        ("local/fold_kernels/2/projections", lambda array: array[1:]),
        ("columns/1/target_encoding", lambda array: array[1:]),
    ],
)
def test_damaged_state_is_refused_by_name(described, name, damage):
    model, fields, arrays = described
    with pytest.raises(ValueError, match=name):
        restore_auto(model, Fields(fields, {**arrays, name: damage(arrays[name])}))
