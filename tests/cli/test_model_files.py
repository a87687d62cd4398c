"""Model files go both ways between the commands and Python."""

import numpy as np
import polars as pl
import pytest

import kstarnn
from kstarnn._model_file import read_model, write_model

FEATURES = ["town", "area", "noise", "sold", "garden"]


@pytest.mark.parametrize("name", ["price.kstar", "plain.kstar"])
def test_a_model_from_fit_predicts_the_same_in_python(run, name):
    predicted = kstarnn.load(name).predict(kstarnn.read_table("new.csv")[FEATURES])
    assert predicted == pytest.approx(run("predict", name, "new.csv").numbers("prediction"))


@pytest.mark.parametrize(
    ("estimator", "features"),
    [
        ("AutoKStarRegressor", FEATURES),
        ("KStarNeighborsRegressor", ["garden", "area"]),
        ("NadarayaWatsonRegressor", ["area"]),
    ],
)
def test_a_model_from_python_predicts_the_same_by_command(run, estimator, features):
    sales, new = kstarnn.read_table("sales.csv"), kstarnn.read_table("new.csv")
    model = getattr(kstarnn, estimator)().fit(sales[features], sales["price"])
    kstarnn.save(model, "m")
    predicted = run("predict", "m", "new.csv")
    assert predicted.numbers("prediction") == pytest.approx(model.predict(new[features]))
    assert predicted.numbers("lower") == pytest.approx(
        model.predict_interval(new[features], 0.9)[:, 0]
    )
    heaviest = run("explain", "m", "new.csv", "--json").json["support"][0]
    assert heaviest["target"] == sales["price"][heaviest["row"]]
    assert "counted from 0" in run("explain", "m", "new.csv").err


def test_a_model_fitted_on_an_array_goes_by_position(run, refuse, write):
    X = np.arange(60.0).reshape(30, 2)
    kstarnn.save(kstarnn.KStarNeighborsClassifier().fit(X, X[:, 0] > 30), "m")
    rows = run("predict", "m", write("t.csv", "a,b", "1,2", "55,56")).rows
    assert [row["prediction"] for row in rows] == ["false", "true"]
    assert "has 3 and the model needs 2" in refuse("predict", "m", write("t.csv", "1,2,3"))
    assert "Line 2 has no number" in refuse("predict", "m", write("t.csv", "1,2", "3,?"))


def test_models_that_only_python_can_use(refuse):
    X = pl.DataFrame({"area": np.arange(9.0)})
    kstarnn.save(kstarnn.KStarNeighborsRegressor().fit(X, np.ones((9, 2))), "several")
    assert "several columns" in refuse("predict", "several", "new.csv")
    distances = np.abs(X.to_numpy() - X.to_numpy().T)
    model = kstarnn.KStarNeighborsRegressor(metric="precomputed").fit(distances, X["area"])
    kstarnn.save(model, "distances")
    assert "takes distances" in refuse("predict", "distances", "new.csv")


def test_arguments_in_the_wrong_order(refuse):
    assert "new.csv" in refuse("predict", "new.csv", "price.kstar")


@pytest.mark.parametrize(
    "damage",
    [
        lambda extras, arrays: extras["table"].pop("target"),
        lambda extras, arrays: extras["table"].update(shown=[]),
        lambda extras, arrays: extras["table"]["columns"][0].update(kind="other"),
        lambda extras, arrays: extras["table"]["columns"][0].update(name="other"),
        lambda extras, arrays: extras["table"]["columns"].pop(),
        lambda extras, arrays: extras["standardizer"].pop(),
        lambda extras, arrays: arrays.update(ends=arrays["ends"] + 1),
        lambda extras, arrays: arrays.update(lines=arrays["lines"][:-1]),
    ],
)
def test_a_description_that_does_not_fit_is_refused(refuse, damage):
    model, extras, arrays = read_model("plain.kstar")
    damage(extras, arrays)
    write_model(model, "m", extras, arrays)
    assert "m is damaged" in refuse("explain", "m", "new.csv")
