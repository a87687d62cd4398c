import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import get_scorer

from kstarnn import KStarImputer, KStarNeighborsRegressor

X = pd.DataFrame({"a": [0.0, 1, 2, 4], "b": [1.0, 0, 3, 1]}, pd.date_range("2024", periods=4))
Y = [1, 2, 3, 5]


def from_state(model, state=None):
    """As skops does it."""
    made = type(model).__new__(type(model))
    made.__setstate__(state or model.__getstate__())
    return made


def test_the_state_is_plain_data_beside_what_the_user_set():
    model = KStarNeighborsRegressor(scoring=get_scorer("r2")).fit(X, Y)
    model.note = "mine"
    state = model.__getstate__()
    _, arrays = state.pop("_model_file")
    assert state == {**model.get_params(), "note": "mine"}
    assert all(type(array) is np.ndarray and array.dtype != object for array in arrays.values())
    made = from_state(model)
    assert_array_equal(made.predict(X), model.predict(X))
    assert (made.scoring, made.note) == (model.scoring, "mine")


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
