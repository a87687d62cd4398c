"""Models from files of formats 1 and 2 can still be explained, saved again, and grown."""

import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import is_classifier

import kstarnn
from kstarnn._estimators.fitted_state import fitted_state
from tests.model_file.make_samples import answers

FOLDER = Path(__file__).parents[2] / "model_file"
SAMPLES = sorted(FOLDER.glob("format-[12]/auto-*.kstar"))
samples = pytest.mark.parametrize("path", SAMPLES, ids=lambda p: f"{p.parent.name}/{p.stem}")
pytestmark = pytest.mark.filterwarnings("ignore")


def queries_of(path):
    return json.loads(path.with_suffix(".json").read_text())["queries"]


def saved_again(model, folder):
    kstarnn.save(model, folder / "model")
    return kstarnn.load(folder / "model")


@samples
def test_saving_again_changes_no_answer(path, tmp_path):
    expected = json.loads(path.with_suffix(".json").read_text())
    model = saved_again(kstarnn.load(path), tmp_path)
    for key, values in answers(model, expected["queries"]).items():
        np.testing.assert_allclose(values, expected[key], rtol=1e-6, atol=1e-9, err_msg=key)


@samples
def test_a_grown_model_still_has_weights_that_give_its_predictions(path, tmp_path):
    model, queries = kstarnn.load(path), queries_of(path)
    for step in range(3):
        training = fitted_state(model).training
        predicted = model(queries).reshape(len(queries), -1)
        weighted = model.neighborhoods(queries).weights @ training.targets
        np.testing.assert_allclose(
            weighted.toarray() if is_classifier(model) else weighted, predicted
        )
        np.testing.assert_array_equal(saved_again(model, tmp_path)(queries), model(queries))
        extra = {"groups": 100 + np.arange(len(queries))} if training.groups is not None else {}
        if training.times is not None:
            extra["times"] = np.full(len(queries), 400 + step)
        model.partial_fit(queries, model.predict(queries), **extra)


@pytest.mark.parametrize("version", [1, 2])
def test_added_rows_are_used_where_they_lie(version):
    model = kstarnn.load(FOLDER / f"format-{version}/auto-regressor.kstar")
    added = [[1.5 + at / 100, 1.5, "east"] for at in range(70)]
    model.partial_fit(added, [6.0] * 70, groups=100 + np.arange(70))
    assert model.predict([[1.8, 1.5, "east"]]) == pytest.approx(6, abs=0.05)
