"""--loss, --weight, --exposure, --increasing and --decreasing, from `fit` to `predict`."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import kstarnn
from kstarnn._workflow.model import load_model

pytestmark = pytest.mark.usefixtures("hasty")

FIT = ["fit", "policies.csv", "-t", "claims", "--fast", "-o", "m"]


@pytest.fixture
def policies():
    rng = np.random.default_rng(0)
    power = rng.uniform(0, 2, 200).round(2)
    years = rng.uniform(0.1, 2, 200).round(2)
    table = pl.DataFrame(
        {
            "power": power,
            "region": rng.choice(["north", "south"], 200),
            "years": years,
            "claims": rng.poisson(0.3 * np.exp(power) * years),
        }
    )
    table.write_csv("policies.csv")
    return table


def test_an_exposure_is_a_weight_on_the_rate(run, policies):
    summary = run(*FIT, "--exposure", "years", "--json").json
    assert (summary["task"], summary["loss"]) == ("regression", "poisson")
    assert [column["name"] for column in summary["columns"]] == ["power", "region"]
    X = policies.select("power", pl.col("region").cast(pl.Categorical))
    years = policies["years"].to_numpy()
    claims = policies["claims"].to_numpy()
    expected = kstarnn.AutoKStarRegressor("fast", loss="poisson").fit(X, claims / years, years)

    result = run("predict", "m", "policies.csv", "--quantiles", "0.8")
    assert result.numbers("prediction") == pytest.approx(years * expected.predict(X))
    upper = expected.predict_interval(X, sample_weight=years)[:, 1]
    assert result.numbers("upper") == pytest.approx(years * upper)
    quantile = expected.predict_quantiles(X, [0.8], sample_weight=years)[:, 0]
    assert result.numbers("quantile_0.8") == pytest.approx(years * quantile)

    def rmse(rates):
        return np.sqrt(np.mean((claims - years * rates) ** 2))

    assert summary["held_out_error"]["rmse"] == pytest.approx(rmse(expected.predict(None)))
    overall_rate = claims.sum() / years.sum()
    assert summary["error_ignoring_all_columns"]["rmse"] == pytest.approx(rmse(overall_rate))


def test_queries_need_an_exposure_which_may_be_zero(run, refuse, write, policies):
    run(*FIT, "--exposure", "years")
    header = "power,region,years"
    [row] = run("predict", "m", write("t.csv", header, "1,north,0")).rows
    assert (row["prediction"], row["lower"], row["upper"]) == ("0", "0", "0")
    assert "line 3 has '-1'" in refuse(
        "predict", "m", write("t.csv", header, "1,north,1", "1,north,-1")
    )
    assert "'years'" in refuse("predict", "m", write("t.csv", "power,region", "1,north"))


def test_an_explanation_adds_up_to_the_expected_count(run, policies):
    run(*FIT, "--exposure", "years")
    explanation = run("explain", "m", "policies.csv", "--json").json
    count = pytest.approx(explanation["answer"]["prediction"])
    assert explanation["base_value"] + sum(explanation["contributions"].values()) == count
    assert explanation["other_adds"] + sum(row["adds"] for row in explanation["support"]) == count


def test_the_summary_is_weighted(run, policies):
    summary = run(*FIT, "--task", "regression", "--weight", "years", "--json").json
    weights = policies["years"].to_numpy()
    claims = policies["claims"].to_numpy()
    for key, predictions in [
        ("held_out_error", kstarnn.load("m").predict(None)),
        ("error_ignoring_all_columns", np.average(claims, weights=weights)),
    ]:
        mae = np.average(np.abs(claims - predictions), weights=weights)
        assert summary[key]["mae"] == pytest.approx(mae)
    policies.drop("years").write_csv("t.csv")
    assert len(run("predict", "m", "t.csv").rows) == len(policies)


def test_small_counts_stay_classes_with_a_warning(run, policies):
    result = run(*FIT, "--json")
    assert result.json["task"] == "classification"
    assert "--loss poisson" in result.err
    assert "--loss" not in run(*FIT, "--task", "classification").err
    assert "--loss poisson" in run(*FIT, "--task", "regression").out


def test_a_constraint_overrules_the_data_and_is_saved(run, policies):
    run(*FIT, "--loss", "poisson", "--decreasing", "power")
    assert load_model(Path("m")).loss == "poisson"
    grid = pl.DataFrame({"power": np.linspace(-1, 3, 30), "region": "north", "years": 1.0})
    grid.write_csv("t.csv")
    assert np.diff(run("predict", "m", "t.csv").numbers("prediction")).max() < 1e-12


@pytest.mark.parametrize(
    ("column", "cell", "flags", "words"),
    [
        ("claims", "-2", "--loss poisson", "0 or more, but line 9 has '-2'"),
        ("years", "0", "--exposure years", "above 0, but line 9 has '0'"),
        ("years", None, "--exposure years", "line 9 has a blank"),
        ("years", "-1", "--weight years", "line 9 has '-1'"),
        ("years", "many", "--weight years", "line 9 has 'many'"),
    ],
)
def test_a_bad_cell_is_refused_by_its_line(refuse, policies, column, cell, flags, words):
    cells = policies[column].cast(pl.String).scatter(7, cell)
    policies.with_columns(cells).write_csv("policies.csv")
    assert words in refuse(*FIT, *flags.split())
    assert not Path("m").exists()


def test_the_gamma_loss_refuses_a_zero(refuse, policies):
    line = policies["claims"].to_list().index(0) + 2
    assert f"line {line} has '0'" in refuse(*FIT, "--loss", "gamma")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--increasing region --loss poisson", "'region' is read as categories"),
        ("--increasing power", "add --task regression"),
        ("--increasing power --decreasing power", "both increasing and decreasing"),
        ("--increasing years --exposure years", "both the exposure and increasing"),
        ("--exposure claims", "both the target and the exposure"),
        ("--id region --ignore region", "both the id and ignored"),
        ("--weight power --exposure years", "--weight and --exposure"),
        ("--loss poisson --task classification", "--loss is for predicting a number"),
        ("--exposure years --threshold 0.2", "--threshold is for predicting a class"),
        ("--loss tweedie", "'poisson'"),
    ],
)
def test_flags_that_do_not_fit_together(refuse, policies, flags, words):
    assert words in refuse(*FIT, *flags.split())


@pytest.mark.parametrize("flags", ["--loss gamma", "--exposure noise", "--increasing area"])
def test_the_plain_model_has_no_loss_or_constraint(refuse, flags):
    message = refuse("fit", "sales.csv", "-t", "price", "-o", "m", "--plain", *flags.split())
    assert f"has no {flags.split()[0]}" in message
