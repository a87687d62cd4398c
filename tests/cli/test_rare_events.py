"""--positive, --threshold and --miss-cost, and the probabilities of the classes."""

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import precision_score, recall_score

import kstarnn

pytestmark = pytest.mark.usefixtures("hasty")

FIT = ["fit", "loans.csv", "-t", "status", "--fast", "-o", "m"]


@pytest.fixture
def loans():
    rng = np.random.default_rng(0)
    debt = rng.random(300).round(3)
    status = np.where(rng.random(300) < 0.3 * debt**2, "bad", "good")
    table = pl.DataFrame({"debt": debt, "age": rng.integers(20, 70, 300), "status": status})
    table.write_csv("loans.csv")
    return table


def test_a_class_that_is_never_predicted_draws_a_warning(run, loans):
    fitted = run(*FIT, "--json").json
    assert fitted["positive"] == "bad"
    [warning] = [text for text in fitted["warnings"] if "never predicts 'bad'" in text]
    predicted = run("predict", "m", "loans.csv")
    for text in (warning, predicted.err):
        assert all(word in text for word in ("--threshold", "--miss-cost", "probability_bad"))
    probabilities = kstarnn.load("m").predict_proba(loans.drop("status"))
    assert predicted.numbers("probability_bad") == pytest.approx(probabilities[:, 0])
    assert predicted.numbers("probability_good") == pytest.approx(probabilities[:, 1])


@pytest.mark.parametrize("flags", ["--threshold 0.1", "--miss-cost 9 --positive BAD"])
def test_the_saved_threshold_sets_the_prediction(run, loans, flags):
    summary = run(*FIT, *flags.split(), "--json").json
    result = run("predict", "m", "loans.csv")
    risk = result.numbers("probability_bad")
    assert 0.1 < np.mean(risk >= 0.1) < 0.9
    assert [row["prediction"] == "bad" for row in result.rows] == list(risk >= 0.1)
    assert result.numbers("probability") == pytest.approx(np.where(risk >= 0.1, risk, 1 - risk))
    assert "--threshold" not in result.err

    is_bad = (loans["status"] == "bad").to_numpy()
    is_flagged = kstarnn.load("m").predict_proba(None)[:, 0] >= 0.1
    detection = summary["positive_class_scores"]
    assert detection["recall"] == pytest.approx(recall_score(is_bad, is_flagged))
    assert detection["precision"] == pytest.approx(precision_score(is_bad, is_flagged))
    if "--miss-cost" in flags:
        cost = 9 * np.mean(is_bad & ~is_flagged) + np.mean(~is_bad & is_flagged)
        assert detection["cost"] == pytest.approx(cost)


@pytest.mark.parametrize(
    "flags", ["--increasing debt", "--positive good --decreasing debt"], ids=["first", "second"]
)
def test_a_constraint_speaks_of_the_positive_class(run, loans, flags):
    run(*FIT, *flags.split())
    pl.DataFrame({"debt": np.linspace(0, 1, 20), "age": 40}).write_csv("t.csv")
    risk = run("predict", "m", "t.csv").numbers("probability_bad")
    assert np.diff(risk).min() > -1e-12
    assert risk[-1] > 2 * risk[0]


def test_of_many_classes_only_the_positive_has_a_column(run, write):
    write("t.csv", "x,y", *(f"{row}.5,c{row // 3}" for row in range(63)))
    run("fit", "t.csv", "-t", "y", "--plain", "-o", "m")
    result = run("predict", "m", "t.csv")
    assert list(result.rows[0])[-1] == "unfamiliar"
    assert "--positive" in result.err
    run("fit", "t.csv", "-t", "y", "--plain", "-o", "m", "--positive", "c4")
    assert list(run("predict", "m", "t.csv").rows[0])[-2:] == ["unfamiliar", "probability_c4"]


def test_a_class_column_does_not_take_an_older_columns_name(run, write):
    write("t.csv", "probability,y", *(f"{row}.5,{1 + row // 10}" for row in range(20)))
    run("fit", "t.csv", "-t", "y", "--plain", "-o", "m")
    first = run("predict", "m", "t.csv").rows[0]
    assert (first["probability_2"], first["probability_2_2"]) == ("1", "0")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-t town --threshold 0.2", "needs --positive"),
        ("-t town --positive Paris", "The classes are 'Genève', 'Köln', 'Zürich'"),
        ("-t price --miss-cost 3", "add --task classification"),
        ("-t garden --threshold 0.2 --miss-cost 3", "Choose one"),
        ("-t garden --threshold 20", "between 0 and 1"),
        ("-t garden --miss-cost nan", "above 0"),
    ],
)
def test_decisions_that_are_refused(refuse, flags, words):
    assert words in refuse("fit", "sales.csv", "-o", "m", *flags.split())
