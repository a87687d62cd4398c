import re
from decimal import Decimal

import numpy as np
import pytest


@pytest.mark.parametrize("model", ["price.kstar", "plain.kstar"])
def test_the_rows_are_the_files_and_add_up_to_the_prediction(run, sales, model):
    explanation = run("explain", model, "new.csv", "--row", 3, "--top", 1000, "--json").json
    assert explanation["cells"]["id"] == "002"
    assert all(row["cells"] == sales[row["line"] - 2] for row in explanation["support"])
    total = sum(row["weight"] * float(row["cells"]["price"]) for row in explanation["support"])
    assert total == pytest.approx(run("predict", model, "new.csv").numbers("prediction")[2])
    assert total == pytest.approx(explanation["answer"]["prediction"])


def test_lines_stay_right_when_rows_are_skipped(run, sales, save_rows):
    for row in sales[::3]:
        row["town"] = ""
    run("fit", save_rows("t.csv", sales), "-t", "town", "-o", "m", "--plain")
    explanation = run("explain", "m", "new.csv", "--top", 2, "--json").json
    assert all(row["cells"] == sales[row["line"] - 2] for row in explanation["support"])
    shown = sum(row["weight"] for row in explanation["support"])
    assert shown + explanation["other_weight"] == pytest.approx(1)


def test_the_table_fits_the_screen(run, monkeypatch):
    heaviest = run("explain", "price.kstar", "new.csv", "--json").json["support"][0]
    monkeypatch.setenv("COLUMNS", "50")
    lines = run("explain", "price.kstar", "new.csv").out.splitlines()
    assert max(len(line) for line in lines if line.startswith("  ")) <= 50
    assert next(line for line in lines if line.startswith("  line")).split()[1] == str(
        heaviest["line"]
    )
    assert lines[-1].startswith("No room for")


@pytest.mark.parametrize("model", ["price.kstar", "plain.kstar", "town.kstar"])
def test_the_columns_and_the_rows_each_add_up(run, model):
    explanation = run("explain", model, "new.csv", "--top", 2, "--json").json
    outcome = explanation["answer"].get("probability", explanation["answer"]["prediction"])
    assert explanation["base_value"] + sum(explanation["contributions"].values()) == pytest.approx(
        outcome
    )
    rows = sum(row["adds"] for row in explanation["support"])
    assert rows + explanation["other_adds"] == pytest.approx(outcome)
    assert set(explanation["contributions"]) < set(explanation["cells"])


@pytest.mark.parametrize("model", ["price.kstar", "town.kstar"])
@pytest.mark.parametrize("row", [1, 2, 3])
def test_the_figures_add_up_as_printed(run, model, row):
    paragraphs = run("explain", model, "new.csv", "--row", row).out.replace(",", "").split("\n\n")
    *moves, prediction = (Decimal(n) for n in re.findall(r"(\S+) +[█#]*\|", paragraphs[2]))
    assert sum(moves) == prediction
    assert str(prediction) in paragraphs[0]
    header, _, *lines = paragraphs[-2].splitlines()
    for name in ("weight", "adds"):
        end = header.index(name) + len(name)
        *parts, total = (Decimal(line[:end].split()[-1]) for line in lines)
        assert sum(parts) == total
    assert total == prediction


def test_the_column_that_sets_the_price_leads(run, sales, save_rows):
    save_rows("t.csv", [sales[0] | {"area": "199"}])
    (name, value), *_ = (
        run("explain", "price.kstar", "t.csv", "--json").json["contributions"].items()
    )
    mean = np.mean([float(row["area"]) for row in sales])
    assert name == "area"
    assert value == pytest.approx(39 * (199 - mean), rel=0.2)


def test_cells_differ_by_value_and_not_by_spelling(run, sales, save_rows):
    respelled = {"id": "x", "area": sales[0]["area"] + "00", "garden": sales[0]["garden"].upper()}
    save_rows("t.csv", [sales[0] | respelled])
    rows = run("explain", "price.kstar", "t.csv", "--top", 99, "--json").json["support"]
    assert [row["line"] for row in rows if not row["differs"]] == [2]
    names = ["town", "area", "noise", "sold", "garden"]
    for row in rows:
        assert row["differs"] == [name for name in names if row["cells"][name] != sales[0][name]]
    out = run("explain", "price.kstar", "t.csv").out.split("\n\n")[-2]
    assert all(
        (f"*{row['cells']['area']}" in out) == ("area" in row["differs"]) for row in rows[:5]
    )


def test_a_row_past_the_end(refuse):
    assert "has 40 rows" in refuse("explain", "price.kstar", "new.csv", "--row", 41)


def test_cells_cannot_control_the_terminal(run, sales, save_rows):
    save_rows("t.csv", [row | {"id": f"\x1b[2J{row['id']}"} for row in sales])
    out = run("explain", "price.kstar", "t.csv").out
    assert "\x1b" not in out
    assert r"\x1b[2J000" in out
