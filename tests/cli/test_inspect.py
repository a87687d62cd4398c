from pathlib import Path

import numpy as np
import polars as pl
import pytest

import kstarnn

SAMPLES = sorted(Path(__file__).parents[1].glob("model_file/format-*/*.kstar"))
SAMPLES += sorted(Path(__file__).parents[1].glob("model_file/format-*/*.table"))


def changes(report):
    return {line["column"]: line["change"] for line in report["table"]["drift"] if line["drifted"]}


def edited(*expressions, copies=1):
    pl.concat([pl.read_csv("sales.csv")] * copies).with_columns(expressions).write_csv("edited.csv")
    return "edited.csv"


def test_it_repeats_what_fit_said(run):
    fitted = run("fit", "sales.csv", "-t", "price", "--plain", "-o", "m.kstar", "--json").json
    report = run("inspect", "m.kstar", "--json").json
    for key in ("target", "task", "rows", "held_out_error", "error_ignoring_all_columns"):
        assert report[key] == fitted[key]
    kinds = [[(c["name"], c["kind"]) for c in one["columns"]] for one in (report, fitted)]
    assert kinds[0] == kinds[1]
    assert (report["written_by"], report["table"]) == (kstarnn.__version__, None)
    assert (
        "It predicts 'price' (regression), from 150 training rows" in run("inspect", "m.kstar").out
    )


@pytest.mark.parametrize("model", ["price.kstar", "plain.kstar"])
def test_it_names_each_change_in_the_tables_own_units(run, model):
    assert changes(run("inspect", model, "sales.csv", "--json").json) == {}
    table = edited(
        pl.col("area") * 2,
        pl.when(pl.int_range(150) >= 45).then("noise").alias("noise"),
        pl.col("town").replace("Köln", "Bonn"),
        pl.col("sold").str.replace("^202", "203"),
        pl.lit(False).alias("garden"),
    )
    found = changes(run("inspect", model, table, "--json").json)
    median = pl.read_csv("sales.csv")["area"].quantile(0.5, "lower")
    assert (
        found["area"]
        == f"about 2 times as large: median {2 * median:g}, against {median:g} in training"
    )
    assert found["noise"] == "30% are blank, against 0% in training"
    assert "'Bonn'" in found["town"]
    assert "later: median 203" in found["sold"]
    assert found["garden"].startswith("100% are zero")
    assert next(iter(found)) == "area"
    assert "differs from training in 5 of 5 columns" in run("inspect", model, table).out


def test_the_error_is_that_of_the_predictions(run):
    predicted = run("predict", "price.kstar", "new.csv")
    price, prediction, lower, upper = map(
        predicted.numbers, ["price", "prediction", "lower", "upper"]
    )
    table = run("inspect", "price.kstar", "new.csv", "--json").json["table"]
    assert table["error"]["mae"] == pytest.approx(np.abs(price - prediction).mean())
    assert table["coverage"] == pytest.approx(np.mean((lower <= price) & (price <= upper)))


def test_an_unknown_class_is_an_error_and_a_blank_is_skipped(run):
    table = edited(pl.col("town").replace({"Köln": "Bonn", "Genève": None}))
    rows = [row for row in run("predict", "town.kstar", table).rows if row["town"]]
    result = run("inspect", "town.kstar", table, "--json")
    wrong = np.mean([row["town"] != row["prediction"] for row in rows])
    assert result.json["table"]["error"]["error_rate"] == pytest.approx(wrong)
    assert "'Bonn' count as errors" in result.err
    assert f"Not scoring {150 - len(rows)} rows" in result.err


def test_a_table_need_not_have_the_target(run):
    pl.read_csv("new.csv").drop("price").write_csv("bare.csv")
    assert "no value of 'price'" in run("inspect", "price.kstar", "bare.csv").out


def test_a_model_from_python_is_told_its_target(run, refuse):
    sales = pl.read_csv("sales.csv")
    model = kstarnn.KStarNeighborsClassifier().fit(sales["area", "noise"], sales["garden"])
    kstarnn.save(model, "m.kstar")
    assert "with --target" in run("inspect", "m.kstar", "new.csv").out
    new = pl.read_csv("new.csv")
    table = run("inspect", "m.kstar", "new.csv", "-t", "garden", "--json").json["table"]
    accuracy = model.score(new["area", "noise"], new["garden"])
    assert table["error"]["error_rate"] == pytest.approx(1 - accuracy)
    assert "no column 'nope'" in refuse("inspect", "m.kstar", "new.csv", "-t", "nope")
    assert "predicts from" in refuse("inspect", "m.kstar", "new.csv", "-t", "area")
    assert "Give the table" in refuse("inspect", "m.kstar", "-t", "garden")


def test_an_imputer_is_described_and_compared(run):
    columns = pl.read_csv("sales.csv")["town", "area"]
    kstarnn.save(kstarnn.KStarImputer().fit(columns), "m.kstar")
    assert "It fills blank cells, from 150 training rows" in run("inspect", "m.kstar").out
    assert changes(run("inspect", "m.kstar", "new.csv", "--json").json) == {}
    table = edited(pl.col("area") * 2, pl.col("town").replace("Köln", "Bonn"))
    assert changes(run("inspect", "m.kstar", table, "--json").json).keys() == {"area", "town"}


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (kstarnn.KStarNeighborsClassifier(), [[0, 1], [1, 0], [0, 0], [1, 1]]),
        (kstarnn.KStarNeighborsRegressor(metric="precomputed"), [0, 1, 2, 3]),
    ],
)
def test_a_model_that_the_commands_cannot_run_is_still_described(run, refuse, model, y):
    kstarnn.save(model.fit(1 - np.eye(4), y), "m.kstar")
    assert "from 4 training rows" in run("inspect", "m.kstar").out
    assert "from Python" in refuse("inspect", "m.kstar", "new.csv")


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_file_is_described(run, path):
    assert f"(file format {path.parent.name[-1]})" in run("inspect", path).out


def test_bad_input_is_refused(refuse, write):
    assert "not a kstarnn model file" in refuse("inspect", "sales.csv")
    assert "lacks" in refuse("inspect", "price.kstar", write("t.csv", "town,area", "Köln,3"))
    header = Path("sales.csv").read_text("utf-8").splitlines()[0]
    assert "no rows" in refuse("inspect", "price.kstar", write("t.csv", header))


def test_predict_warns_of_drift_only_where_it_matters(run):
    warning = "differ from the training rows in columns that matter: 'area' (about 1.3 times"
    assert warning in run("predict", "price.kstar", edited(pl.col("area") * 1.3, copies=4)).err
    harmless = edited(pl.col("noise") + 1, pl.col("sold").str.replace("^2023", "2024"), copies=4)
    assert "warning" not in run("predict", "price.kstar", harmless).err
    assert "warning" not in run("predict", "price.kstar", edited(pl.col("area") * 1.3)).err
