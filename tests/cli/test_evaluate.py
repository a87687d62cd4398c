import re
from html import unescape
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from sklearn import metrics

import kstarnn


def test_a_test_table_is_scored_as_predict_answers_it(run):
    result = run("evaluate", "sales.csv", "-t", "price", "--test", "new.csv", "--json").json
    answers = run("predict", "price.kstar", "new.csv")
    price, predicted, lower, upper = map(answers.numbers, ["price", "prediction", "lower", "upper"])
    assert result["scores"]["kstarnn"] == pytest.approx(
        {
            "rmse": metrics.root_mean_squared_error(price, predicted),
            "mae": metrics.mean_absolute_error(price, predicted),
            "r2": metrics.r2_score(price, predicted),
            "mape": metrics.mean_absolute_percentage_error(price, predicted),
        }
    )
    assert result["coverage"]["covered"] == np.mean((lower <= price) & (price <= upper))
    for baseline in ("tuned k-NN", "Nadaraya-Watson", "gradient boosting"):
        assert result["scores"][baseline]["r2"] > 0.5


def test_no_model_sees_the_rows_that_score_it(run, sales, save_rows):
    save_rows("t.csv", sales)
    result = run("evaluate", "t.csv", "-t", "noise", "--plain", "--folds", 3, "--json").json
    assert result["scored_rows"] == 150
    assert all(row["r2"] < 0.1 for row in result["scores"].values())


def test_a_class_with_one_row(run, sales, save_rows):
    sales[0]["town"], sales[1]["town"] = "Aarau", ""
    arguments = "-t", "town", "--plain", "--folds", 2, "--json"
    result = run("evaluate", save_rows("t.csv", sales), *arguments).json
    errors = [row["error_rate"] for row in result["scores"].values()]
    assert result["scored_rows"] == 149
    assert 0 < errors[0] < errors[-1] - 0.05


def test_labels_that_differ_by_a_full_stop_are_matched_aloud(run, sales, save_rows):
    save_rows("dots.csv", [row | {"town": row["town"] + "."} for row in sales])
    arguments = "evaluate", "new.csv", "-t", "town", "--plain", "--json", "--test"
    clean, dotted = run(*arguments, "sales.csv"), run(*arguments, "dots.csv")
    assert dotted.json["scores"] == clean.json["scores"]
    assert re.search(r"150 cells .* full stop at the end: '[^']+[.]' on line 2", dotted.err)


def test_a_test_table_with_other_labels_or_none(refuse, sales, save_rows):
    arguments = "evaluate", "new.csv", "-t", "town", "--test"
    save_rows("codes.csv", [row | {"town": row["town"][0]} for row in sales])
    assert "('G', 'K', 'Z') are not those of training" in refuse(*arguments, "codes.csv")
    save_rows("blank.csv", [row | {"town": ""} for row in sales])
    assert "No row has a usable value of 'town'" in refuse(*arguments, "blank.csv")


@pytest.mark.parametrize("target", ["price", "town"])
def test_report(run, sales, save_rows, target):
    sales[10][target] = {"price": "99999", "town": "<script>alert(1)</script>"}[target]
    save_rows("<b>.csv", [row | {"id": f"<img src=x id={row['id']}>"} for row in sales])
    result = run("evaluate", "<b>.csv", "-t", target, "--plain", "--folds", 2, "--report", "r.html")
    page = Path("r.html").read_text("utf-8")
    assert "tuned k-NN" in result.out
    suspects = re.findall(r"<td>line (\d+)</td><td>(.*?)</td>", page.split("Explained pre")[0])
    assert suspects[0][0] == "12" or target == "town"
    assert all(unescape(cell) == sales[int(line) - 2][target] for line, cell in suspects)
    assert page.count("Prediction for line") == 3
    assert not any(markup in page for markup in ("<script", "<img", "<b>"))


def test_too_few_rows(refuse, write):
    write("t.csv", "x,y", "1,2.5", "2,3.5", "4,1.5")
    assert "needs 4 rows" in refuse("evaluate", "t.csv", "-t", "y")


def test_demo(run):
    before = sorted(Path().iterdir())
    out = run("demo").out
    for words in ("Out-of-fold", "lower", "this row", "tuned k-NN", "each prediction rests on"):
        assert words in out
    assert "adjusted progression" in out.split("\n\n")[-3]
    assert sorted(Path().iterdir()) == before


def test_duplicates_and_outliers_are_named_once_by_their_lines(run, sales, save_rows):
    sales[0]["price"], sales[7]["price"] = "", "9e9"
    save_rows("t.csv", sales + sales[20:60])
    messages = run("evaluate", "t.csv", "-t", "price", "--plain", "--folds", 2, "--json").err
    assert messages.count("far beyond") == messages.count("9e+09 on line 9") == 1
    assert (
        messages.count("like a cop") == messages.count("Line 152 looks like a copy of line 22") == 1
    )
    assert "counted from 0" not in messages


def test_held_out_predictions_keep_their_rows_and_their_text(run, sales, save_rows):
    sales[3]["price"], sales[5]["id"] = "", "=1+1"
    save_rows("t.csv", [row | {"fold": "mine"} for row in sales])
    arguments = "-t", "price", "--plain", "--folds", 2, "--id", "id", "--by", "town", "--json"
    result = run("evaluate", "t.csv", *arguments, "--predictions", "held.csv").json
    rows = pl.read_csv("held.csv", schema_overrides={"id": pl.String})
    assert rows["line"].to_list() == [line for line in range(2, 152) if line != 5]
    assert rows["id"][:5].to_list() == ["000", "001", "002", "004", "'=1+1"]
    assert set(rows["fold"]) == {"mine"}
    assert set(rows["fold_2"]) == {1, 2}
    rmse = metrics.root_mean_squared_error(rows["price"], rows["prediction"])
    assert result["scores"]["k*-NN (plain)"]["rmse"] == pytest.approx(rmse)
    expected = rows.group_by("town").agg(
        pl.len(),
        (pl.col("prediction") - pl.col("price")).abs().mean(),
        pl.col("price").is_between("lower", "upper").mean(),
    )
    for segment, row in zip(result["segments"]["town"], expected.sort("town").rows(), strict=True):
        assert [segment[key] for key in ("level", "rows", "error", "coverage")] == pytest.approx(
            row
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--by", "twon"], "Did you mean 'town'?"),
        (["--by", "price"], "--by cannot be the target"),
        (["--predictions", "sales.csv"], "is also an input"),
        (["--predictions", "held.html"], "End the name in .csv"),
        (["--predictions", "-"], "needs a file"),
        (["--predictions", "out", "--report", "out"], "both name out"),
    ],
)
def test_bad_segments_and_outputs_are_refused(refuse, arguments, message):
    assert message in refuse("evaluate", "sales.csv", "-t", "price", *arguments)


def test_the_neighbors_are_those_of_the_model_that_fit_gives(run):
    result = run("evaluate", "sales.csv", "-t", "price", "--plain", "--folds", 2, "--json").json
    k = kstarnn.load("plain.kstar")[-1].neighborhoods().k
    assert result["neighbors"] == {"min": k.min(), "median": np.median(k), "max": k.max()}
