from pathlib import Path

import numpy as np
import polars as pl
import pytest

from kstarnn import KStarNeighborsRegressor
from kstarnn._workflow.model import load_model

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
FILES = sorted([*DATA.glob("wild/*"), *DATA.glob("uci/*")])


def test_fit_says_what_it_understood(run, sales, save_rows):
    sales[3]["price"] = sales[4]["area"] = ""
    sales[5]["area"] = "large"
    result = run("fit", save_rows("t.csv", sales), "--target", "PRICE", "-o", "m")
    for words in [
        "150 rows, 7 columns",
        "regression, because it holds 149 different numbers",
        "1 row with a blank target",
        "Left out 'id' (looks like an identifier)",
        "category (3 values)",
        "Out-of-fold: RMSE",
    ]:
        assert words in result.out
    assert "'large' on line 7" in result.err


def test_json_summary(run):
    summary = run("fit", "sales.csv", "-t", "last", "-o", "m", "--json").json
    kinds = {column["name"]: column["kind"] for column in summary["columns"]}
    assert kinds == {
        "town": "category",
        "area": "number",
        "noise": "number",
        "sold": "date",
        "garden": "boolean",
    }
    assert list(summary["importance"])[:2] == ["area", "town"]
    assert summary["held_out_error"]["rmse"] < 0.15 * summary["error_ignoring_all_columns"]["rmse"]


def test_plain_is_the_papers_method_on_standardized_columns(run):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 2)) * [1, 1000]
    y = X[:, 0] + X[:, 1] / 1000
    pl.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": y}).write_csv("t.csv")
    summary = run("fit", "t.csv", "-t", 3, "-o", "m", "--plain", "--json").json
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    model = KStarNeighborsRegressor().fit(scaled, y)
    left_out = model.neighborhoods().weights @ y
    assert summary["held_out_error"]["mae"] == pytest.approx(np.abs(left_out - y).mean())
    assert run("predict", "m", "t.csv").numbers("prediction") == pytest.approx(
        model.predict(scaled)
    )


def test_an_ignored_column_is_not_kept_in_the_model(run, sales, save_rows):
    save_rows("t.csv", [row | {"owner": f"private {row['id']}"} for row in sales])
    run("fit", "t.csv", "-t", "price", "-o", "m", "--plain", "--ignore", "owner,noise")
    cells = run("explain", "m", "new.csv", "--json").json["support"][0]["cells"]
    assert list(cells) == ["id", "town", "area", "sold", "garden", "price"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-t", "prise"], "Did you mean 'price'?"),
        (["-t", "9"], "positions go from 1 to 7"),
        (["-t", "price", "--ignore", "areas"], "Did you mean 'area'?"),
        (["-t", "price", "--ignore", "price"], "both the target and ignored"),
        (["-t", "sold"], "holds dates"),
        (["-t", "id"], "too many for classes"),
        (["-t", "town", "--task", "regression"], "a usable value in 0 rows"),
    ],
)
def test_mistakes_are_named(refuse, arguments, message):
    assert message in refuse("fit", "sales.csv", "-o", "m", *arguments)
    assert not Path("m").exists()


@pytest.mark.parametrize("options", [[], ["--plain"]])
@pytest.mark.parametrize("labels", [(1.5, 2.5), ("a", "b"), ("a", "a")])
def test_two_rows_are_enough(run, write, labels, options):
    write("t.csv", "x,y", f"1,{labels[0]}", f"2,{labels[1]}")
    run("fit", "t.csv", "-t", "y", "-o", "m", *options)
    assert len(run("predict", "m", "t.csv").rows) == 2


@pytest.mark.skipif(not FILES, reason="needs the tables in ../shared/data")
@pytest.mark.parametrize("path", [p for p in FILES if "adult" not in p.name], ids=lambda p: p.name)
def test_real_files_fit_and_predict_as_they_are(run, path):
    summary = run("fit", path, "-t", "last", "-o", "m", "--plain", "--json").json
    rows = run("predict", "m", path).rows
    assert len(rows) == summary["rows"] + summary["rows_without_target"]
    assert all(row["prediction"] for row in rows)


def test_a_leak_is_warned_of_in_words_and_in_json(run, sales, save_rows):
    save_rows("t.csv", [row | {"tax": f"{0.11 * float(row['price']):.2f}"} for row in sales])
    arguments = "t.csv", "-t", "price", "--plain"
    (warning,) = run("fit", *arguments, "-o", "m", "--json").json["warnings"]
    assert warning.endswith("add --ignore tax.")
    assert f"warning: {warning}" in run("fit", *arguments, "-o", "m").err
    assert run("evaluate", *arguments, "--folds", 2, "--json").json["warnings"] == [warning]
    assert run("fit", *arguments, "-o", "m", "--json", "--ignore", "tax").json["warnings"] == []


@pytest.mark.parametrize("options", [[], ["--plain"]])
def test_groups_shape_the_error_and_are_remembered(run, write, options):
    rng = np.random.default_rng(0)
    rows = [f"P{at},{x},{y}" for at, (x, y) in enumerate(rng.normal(size=(30, 2))) for _ in "abc"]
    write("t.csv", "who,x,y", *rows)
    summary = run("fit", "t.csv", "-t", "y", "--group", "who", "-o", "m", "--json", *options).json
    assert summary["held_out_error"]["r2"] < 0.3
    assert load_model(Path("m")).schema.group == "who"
    assert len(run("predict", "m", write("q.csv", "x", "0.5")).rows) == 1


def test_fast_is_the_estimators_preset(run, sales):
    run("fit", "sales.csv", "-t", "price", "--fast", "-o", "m")
    assert load_model(Path("m")).estimator.preset == "fast"


@pytest.mark.parametrize("options", [["--fast"], ["--plain"]])
def test_time_shapes_the_error_and_is_remembered(run, write, options):
    walk = np.random.default_rng(0).normal(size=150).cumsum()
    write("t.csv", "day,y", *(f"{np.datetime64(19723 + at, 'D')},{y}" for at, y in enumerate(walk)))
    arguments = "fit", "t.csv", "-t", "y", "-o", "m", "--json", *options
    shuffled, forward = run(*arguments).json, run(*arguments, "--time", "day").json
    assert "add --time day" in shuffled["warnings"][0]
    assert "--time" not in str(forward["warnings"])
    assert forward["held_out_error"]["rmse"] > 1.3 * shuffled["held_out_error"]["rmse"]
    assert (
        forward["error_ignoring_all_columns"]["rmse"] > 1.1 * walk[-forward["scored_rows"] :].std()
    )
    assert load_model(Path("m")).schema.time == "day"
