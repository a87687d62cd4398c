import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from kstarnn import read_table
from kstarnn._tables import source

INPUT = ["id", "town", "area", "noise", "sold", "garden", "price"]
CLASS_COLUMNS = ["prediction", "neighbors", "probability", "set", "unfamiliar"]
CLASS_COLUMNS += ["probability_Genève", "probability_Köln", "probability_Zürich"]


def test_regression_columns(run):
    result = run("predict", "price.kstar", "new.csv")
    added = ["prediction", "neighbors", "lower", "upper", "unfamiliar"]
    assert list(result.rows[0]) == INPUT + added
    assert [row["id"] for row in result.rows] == [f"{row:03}" for row in range(40)]
    price, lower, upper = map(result.numbers, ["price", "lower", "upper"])
    assert np.abs(result.numbers("prediction") - price).mean() < 0.1 * price.std()
    assert np.mean((lower <= price) & (price <= upper)) >= 0.75
    narrow = run("predict", "price.kstar", "new.csv", "--confidence", 0.5)
    assert (narrow.numbers("upper") < upper).all()


@pytest.mark.parametrize("model", ["price.kstar", "plain.kstar"])
def test_quantiles(run, model):
    result = run("predict", model, "sales.csv", "--quantiles", "0.9, .1", "--quantiles", "0.5,0.9")
    names = ["quantile_0.1", "quantile_0.5", "quantile_0.9"]
    assert list(result.rows[0])[-6:] == ["lower", "upper", *names, "unfamiliar"]
    low, middle, high = map(result.numbers, names)
    assert ((low < middle) & (middle < high)).all()
    assert 0.3 < np.mean(result.numbers("price") < middle) < 0.7


def test_quantiles_that_cannot_be_given(refuse):
    for text in ("10,90", "half", "0.1,,0.9", "nan", "0"):
        assert "0.1,0.5,0.9" in refuse("predict", "price.kstar", "new.csv", "--quantiles", text)
    assert "predicts classes" in refuse("predict", "town.kstar", "new.csv", "--quantiles", "0.5")


def test_classification_columns(run):
    rows = run("predict", "town.kstar", "new.csv").rows
    assert list(rows[0]) == INPUT + CLASS_COLUMNS
    assert np.mean([row["prediction"] == row["town"] for row in rows]) > 0.8
    assert all(row["prediction"] in row["set"].split("|") for row in rows)
    assert all(1 / 3 <= float(row["probability"]) <= 1 for row in rows)


@pytest.mark.parametrize("model", ["price.kstar", "plain.kstar"])
def test_one_row_in_another_order_case_and_spelling(run, write, model):
    write("a.csv", "town,area,noise,sold,garden", "Köln,75.5,0.25,2024-03-25,True")
    write("b.csv", "GARDEN;Sold;ref;Noise; Area ;Town", "yes;25.03.2024;007;0,25;75,5;köln")
    (a,), (b,) = run("predict", model, "a.csv").rows, run("predict", model, "b.csv").rows
    assert (b["prediction"], b["ref"], b["Area"]) == (a["prediction"], "007", "75,5")


def test_batches_do_not_change_the_answers(run, monkeypatch, sales, save_rows):
    save_rows("long.csv", sales * 4)
    whole = run("predict", "price.kstar", "long.csv")
    monkeypatch.setattr(source, "BLOCK", 2000)
    parts = run("predict", "price.kstar", "long.csv")
    assert [row["id"] for row in parts.rows] == [row["id"] for row in sales * 4]
    assert parts.numbers("upper") == pytest.approx(whole.numbers("upper"), rel=1e-9)


def test_missing_columns_are_named(refuse, write):
    write("t.csv", "town,aera,noise,sold", "Köln,75,0,2024-03-25")
    message = refuse("predict", "price.kstar", "t.csv")
    assert "lacks 2 columns: 'area' (is it 'aera'?), 'garden'" in message


@pytest.mark.parametrize("model", ["price.kstar", "plain.kstar"])
def test_unfamiliar_rows_are_flagged(run, write, sales, model):
    usual = ",".join(list(sales[0].values())[:6])
    odd = ["1,Köln,9000,0,2024-03-25,True", "2,,,,,", "3,Paris,75,0,2024-03-25,True"]
    odd.append(usual.replace(sales[0]["area"], ""))
    result = run("predict", model, write("t.csv", ",".join(INPUT[:6]), usual, *odd))
    assert [row["unfamiliar"] for row in result.rows] == ["false", *["true"] * 4]
    assert "'Paris' on line 5" in result.err


def test_no_input_column_is_overwritten(run):
    run("predict", "price.kstar", "new.csv", "-o", "once.csv")
    again = run("predict", "plain.kstar", "once.csv")
    assert again.numbers("prediction").tolist() == read_table("once.csv")["prediction"].to_list()
    assert (again.numbers("prediction_2") != again.numbers("prediction")).all()
    assert "'prediction_2'" in again.err


def test_a_header_alone_gives_a_header(run, write):
    result = run("predict", "town.kstar", write("t.csv", ",".join(INPUT)))
    assert result.out == ",".join(INPUT + CLASS_COLUMNS) + "\n"


def test_tables_without_a_header_match_by_position(run, refuse, write):
    rows = [f"{x % 7},{3 * x}.5,{x % 5}.25" for x in range(30)]
    run("fit", write("t.csv", *rows), "-t", 2, "-o", "m", "--plain")
    with_target = run("predict", "m", write("a.csv", "3,0,1.25")).rows[0]
    without = run("predict", "m", write("b.csv", "3,1.25")).rows[0]
    assert with_target["prediction"] == without["prediction"]
    assert "has 4 and the model needs 3" in refuse("predict", "m", write("c.csv", "1,2,3,4"))


@pytest.mark.parametrize("name", ["o.tsv", "o.csv.gz", "o.parquet", "o.xlsx"])
def test_output_formats(run, name):
    expected = run("predict", "plain.kstar", "new.csv").numbers("prediction")
    assert run("predict", "plain.kstar", "new.csv", "-o", name).out == ""
    written = read_table(name)
    assert written["prediction"].to_numpy() == pytest.approx(expected, rel=1e-14)
    assert written["id"][7] == "007"


def test_labels_and_cells_never_become_formulas(run, write):
    write("t.csv", "x,memo,y", *(f"{x}.5,=A{x % 2},=SUM({x // 15})" for x in range(30)))
    run("fit", "t.csv", "-t", "y", "-o", "m", "--plain")
    row = run("predict", "m", "t.csv").rows[0]
    assert (row["memo"], row["prediction"], row["set"]) == ("'=A0", "'=SUM(0)", "'=SUM(0)")
    run("predict", "m", "t.csv", "-o", "o.xlsx")
    assert b"<f>" not in zipfile.ZipFile("o.xlsx").read("xl/worksheets/sheet1.xml")


def test_a_late_error_leaves_the_old_output(refuse, monkeypatch, write):
    monkeypatch.setattr(source, "BLOCK", 2000)
    header, *lines = Path("sales.csv").read_text("utf-8").splitlines()
    write("t.csv", header, *lines * 4, lines[0] + ",surplus")
    write("out.csv", "old")
    assert "Line 602" in refuse("predict", "plain.kstar", "t.csv", "-o", "out.csv")
    assert Path("out.csv").read_text() == "old\n"
    assert not list(Path().glob(".*"))


def test_fill_changes_only_the_blank_cells(run, sales, save_rows):
    truth = [float(row["price"]) for row in sales]
    sales[2]["price"], sales[9]["price"], sales[20]["price"] = "", "?", "ask Ann"
    rows = run("fill", save_rows("t.csv", sales), "-t", "price").rows
    assert [at for at, row in enumerate(rows) if row["prediction"]] == [2, 9, 20]
    for at in (2, 9):
        assert float(rows[at]["price"]) == pytest.approx(truth[at], rel=0.15)
        sales[at]["price"] = rows[at]["prediction"]
    assert [{name: row[name] for name in INPUT} for row in rows] == sales


def test_fill_keeps_the_columns_decimal_mark(run, write):
    write("t.csv", "x;y", *(f"{x},5;{x},25" for x in range(30)), "7,7;")
    run("fill", "t.csv", "-t", "y", "--plain", "-o", "o.csv")
    assert read_table("o.csv")["y"][-1] == pytest.approx(7.45, abs=0.5)


def test_fill_classes_in_parquet(run):
    x = np.arange(40) + 0.5
    pl.DataFrame({"x": x, "y": [None, *[3] * 19, *[7] * 19, None]}).write_parquet("t.parquet")
    run("fill", "t.parquet", "-t", "y", "--plain", "-o", "o.parquet")
    filled = pl.read_parquet("o.parquet")["y"]
    assert (filled.dtype, filled[0], filled[-1]) == (pl.Int64, 3, 7)


def test_fill_with_nothing_blank(run, sales):
    result = run("fill", "sales.csv", "-t", "price", "--plain")
    assert [{name: row[name] for name in INPUT} for row in result.rows] == sales
    assert "Predicted 0 cells" in result.err
