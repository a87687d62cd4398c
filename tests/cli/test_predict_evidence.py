"""--reasons and --comparables, and the names of rows."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kstarnn
from kstarnn._tables import source
from kstarnn._workflow.model import load_model

pytestmark = pytest.mark.usefixtures("hasty")


def number(text):
    return float(text.replace(",", ""))


@pytest.fixture
def houses():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": rng.integers(40, 200, 60), "age": rng.integers(0, 90, 60)})
    table["price"] = 1000 * table["area"] - 700 * table["age"] + rng.integers(0, 9000, 60)
    table.index = pd.Index([f"{row} Elm Road" for row in range(60)], name="address")
    table.to_csv("houses.csv")
    table[:4].assign(area=table["area"][:4] + 3).to_csv("t.csv")
    return table


def test_reasons_and_comparables_match_those_in_python(run, houses):
    run("fit", "houses.csv", "-t", "price", "--id", "address", "--fast", "-o", "m")
    rows = run("predict", "m", "t.csv", "--reasons", 2, "--comparables", 2).rows
    added = ["unfamiliar", "reason_1", "reason_2", "comparable_1", "comparable_2"]
    assert list(rows[0])[-5:] == added
    model = kstarnn.load("m")
    queries = pd.read_csv("t.csv")[["area", "age"]]
    comparables = model.comparables(queries)
    for at, (row, effects) in enumerate(
        zip(rows, model.contributions(queries).values, strict=True)
    ):
        for rank, column in enumerate(np.argsort(-abs(effects)), 1):
            name, cell, effect = re.fullmatch(r"(\w+) = (.*): (.*)", row[f"reason_{rank}"]).groups()
            assert (name, cell) == (queries.columns[column], row[name])
            assert number(effect) == pytest.approx(effects[column], rel=0.01)
        nearest = comparables[comparables["query"] == at].iloc[0]
        pattern = r"(.*): price (.*), adjusted (.*), weight (.*)"
        name, *figures = re.fullmatch(pattern, row["comparable_1"]).groups()
        assert name == houses.index[int(nearest["row"])]
        expected = [houses["price"][name], nearest["adjusted"], nearest["weight"]]
        assert list(map(number, figures)) == pytest.approx(expected, abs=0.5, rel=0)


def test_an_id_is_no_feature_and_is_shown_by_explain(run, houses):
    houses.assign(address=houses["price"] + 0.5).to_csv("t.csv", index=False)
    fitted = run("fit", "t.csv", "-t", "price", "--id", "address", "--plain", "-o", "m", "--json")
    assert [column["name"] for column in fitted.json["columns"]] == ["area", "age"]
    name = str(houses["price"].iloc[0] + 0.5)
    explanation = run("explain", "m", "t.csv", "--json").json
    assert explanation["id"] == explanation["support"][0]["id"] == name
    assert f"Prediction for {name} (line 2)" in run("explain", "m", "t.csv").out


@pytest.mark.parametrize("model", [kstarnn.AutoKStarRegressor, kstarnn.KStarNeighborsRegressor])
def test_a_frames_index_names_the_rows(run, houses, model):
    kstarnn.save(model().fit(houses[["area", "age"]], houses["price"]), "m")
    houses[:3].to_csv("t.csv")
    for row in run("predict", "m", "t.csv", "--comparables", 1).rows:
        assert row["comparable_1"].startswith(f"{row['address']}: target ")
    assert " Elm Road" in run("explain", "m", "t.csv").out


def test_reasons_speak_of_the_positive_class_or_else_the_predicted(run, houses):
    for row in run("predict", "town.kstar", "new.csv", "--reasons", 1).rows:
        assert row["reason_1"].endswith(f"to the probability of {row['prediction']}")
    houses.assign(price=np.where(houses["area"] > 160, "high", "low")).to_csv("houses.csv")
    run("fit", "houses.csv", "-t", "price", "--plain", "-o", "m")
    for row in run("predict", "m", "houses.csv", "--reasons", 1).rows:
        assert row["reason_1"].endswith("to the probability of high")
        if int(row["area"]) > 180:
            assert row["reason_1"].startswith(f"area = {row['area']}: +")


def test_batches_and_empty_tables_give_the_same_columns(run, monkeypatch, write, houses):
    run("fit", "houses.csv", "-t", "price", "--plain", "-o", "m")
    flags = ["--reasons", 5, "--comparables", 30]
    whole = run("predict", "m", "houses.csv", *flags)
    assert "reason_3" not in whole.rows[0]
    assert whole.rows[0]["comparable_1"].startswith("line 2: price ")
    assert whole.rows[0]["comparable_30"] == ""
    monkeypatch.setattr(source, "BLOCK", 500)
    monkeypatch.setattr("kstarnn._workflow.model._CELLS_AT_ONCE", 200)
    assert run("predict", "m", "houses.csv", *flags).out == whole.out
    empty = run("predict", "m", write("t.csv", "address,area,age,price"), *flags)
    assert empty.out.splitlines() == whole.out.splitlines()[:1]


def test_a_model_from_an_earlier_release_gives_evidence(run, write):
    path = Path(__file__).parents[1] / "model_file" / "format-2" / "shops.table"
    rows = load_model(path).typed_rows
    write("t.csv", ",".join(rows.names), ",".join(rows.row(0).values()))
    [row] = run("predict", path, "t.csv", "--reasons", 1, "--comparables", 1).rows
    assert row["reason_1"].split(" = ")[0] in rows.names
    assert row["comparable_1"].startswith("line ")


def test_a_reason_does_not_quote_a_value_that_the_model_could_not_read(run, write, houses):
    run("fit", "houses.csv", "-t", "price", "--fast", "-o", "m")
    write("t.csv", "area,age", "about 72,30", "80,30", "90,30")
    row = run("predict", "m", "t.csv", "--reasons", 2).rows[0]
    assert {row[f"reason_{rank}"].split(":")[0] for rank in (1, 2)} == {
        "area is missing",
        "age = 30",
    }


def test_names_never_become_formulas(run, write):
    write("t.csv", "who,=x,y", *(f"=A{row},{row}.5,{row * row}" for row in range(20)))
    run("fit", "t.csv", "-t", "y", "--id", "who", "--plain", "-o", "m")
    flags = ["--reasons", 1, "--comparables", 1]
    row = run("predict", "m", "t.csv", *flags).rows[0]
    assert row["reason_1"].startswith("'=x = 0.5: -")
    assert row["comparable_1"].startswith("'=A0: y 0,")
    run("predict", "m", "t.csv", *flags, "-o", "o.xlsx")
    assert b"<f>" not in zipfile.ZipFile("o.xlsx").read("xl/worksheets/sheet1.xml")
