import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import get_scorer

from kstarnn import AutoKStarRegressor, KStarImputer, KStarNeighborsRegressor
from tests.processes import run

X = pd.DataFrame({"a": [0.0, 1, 2, 4], "b": [1.0, 0, 3, 1]}, pd.date_range("2024", periods=4))
Y = [1, 2, 3, 5]


def from_state(model, state=None):
    """Rebuild a model from its state, in the way that skops does."""
    restored = type(model).__new__(type(model))
    restored.__setstate__(state or model.__getstate__())
    return restored


def test_the_state_is_plain_data_beside_what_the_user_set():
    model = KStarNeighborsRegressor(scoring=get_scorer("r2")).fit(X, Y)
    model.note = "mine"
    state = model.__getstate__()
    _, arrays = state.pop("_model_file")
    assert state == {**model.get_params(), "note": "mine"}
    assert all(type(array) is np.ndarray and array.dtype != object for array in arrays.values())
    restored = from_state(model)
    assert_array_equal(restored.predict(X), model.predict(X))
    assert (restored.scoring, restored.note) == (model.scoring, "mine")


def test_an_imputer_keeps_its_kind_of_output():
    imputer = KStarImputer().set_output(transform="polars").fit(X)
    assert from_state(imputer).transform(X).rows() == list(X.itertuples(index=False))


@pytest.mark.parametrize(
    ("change", "message"), [({"version": 99}, "newer"), ({"rows": 1}, "damaged")]
)
def test_a_state_is_checked_as_a_file_is(change, message):
    model = KStarNeighborsRegressor().fit(X, Y)
    text, arrays = model.__getstate__()["_model_file"]
    with pytest.raises(ValueError, match=message):
        from_state(model, {"_model_file": (json.dumps(json.loads(text) | change), arrays)})


def test_pickle_keeps_what_no_file_would():
    model = KStarNeighborsRegressor().fit(X, Y)
    model._mine = 1
    assert pickle.loads(pickle.dumps(model))._mine == 1


class Forgetful(KStarNeighborsRegressor):
    def __getstate__(self):
        return {name: value for name, value in super().__getstate__().items() if name != "secret"}


def test_a_subclass_chooses_what_is_pickled():
    model = Forgetful().fit(X, Y)
    model.secret = lambda: None
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


@pytest.mark.parametrize(
    ("cls", "module"),
    [
        (AutoKStarRegressor, "kstarnn._auto.estimators"),
        (KStarImputer, "kstarnn._imputation.estimator"),
        (KStarNeighborsRegressor, "kstarnn._estimators.kstar"),
    ],
)
def test_classes_keep_the_paths_that_stored_models_and_trusted_lists_name(cls, module):
    assert cls.__module__ == module


def test_a_process_that_imports_only_the_class_can_restore_a_state(tmp_path):
    path = tmp_path / "state.pickle"
    path.write_bytes(pickle.dumps(KStarNeighborsRegressor(ratio=3).fit(X, Y).__getstate__()))
    code = f"""
import pathlib, pickle, sys
from kstarnn._estimators.kstar import KStarNeighborsRegressor as cls
print("kstarnn._model_file" in sys.modules)
model = cls.__new__(cls)
model.__setstate__(pickle.loads(pathlib.Path({str(path)!r}).read_bytes()))
print(model.ratio_, model.n_samples_fit_)
"""
    assert run(code) == ["False", "3.0", "4"]
