"""The comparables of `explain`: in the terminal, as JSON, and on the printed page."""

import re
from decimal import Decimal
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kstarnn
from kstarnn._workflow.model import load_model

SAMPLES = Path(__file__).parents[1] / "model_file"


class Page(HTMLParser):
    """The tags of a report, and the cells of each grid as (text, adjustment)."""

    def __init__(self, path="page.html"):
        super().__init__()
        self.tags = []
        self.grids = []
        self._in_grid = False
        self._part = 0
        self.html = Path(path).read_text("utf-8")
        self.feed(self.html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        if tag == "table" and ("class", "grid") in attributes:
            self._in_grid = True
            self.grids.append([])
        elif self._in_grid and tag == "tr":
            self.grids[-1].append([])
        elif self._in_grid and tag in ("td", "th"):
            self.grids[-1][-1].append(["", ""])
        self._part = int(tag == "b")

    def handle_endtag(self, tag):
        self._in_grid &= tag != "table"

    def handle_data(self, data):
        if self._in_grid:
            self.grids[-1][-1][-1][self._part] += data


def number(text):
    return Decimal(text.replace(",", "") or 0)


def assert_adds_up(grid):
    _, targets, *columns, adjusted, weights, mean = grid
    total = 0
    for at in range(2, len(targets)):
        adjustments = sum(number(line[at][1]) for line in columns)
        assert number(targets[at][0]) + adjustments == number(adjusted[at][0])
        total += number(weights[at][0]) * number(adjusted[at][0])
    assert sum(number(text) for text, _ in weights[2:]) == 1
    assert float(total) == pytest.approx(float(number(mean[1][0])), rel=0.01, abs=1e-3)


def explained(run, model, *flags, table="new.csv"):
    return run("explain", model, table, "--top", 99, "--json", *flags).json


def test_a_report_has_a_page_for_each_row_or_for_one(run, sales, save_rows):
    save_rows("t.csv", [row | {"area": "77"} for row in sales[:3]])
    assert run("explain", "price.kstar", "t.csv", "--report", "page.html").out == ""
    page = Page()
    assert page.tags.count("article") == len(page.grids) == 3
    predictions = run("predict", "price.kstar", "t.csv").numbers("prediction")
    shown = re.findall(r'class="prediction">([^<]*)', page.html)
    assert [float(number(text)) for text in shown] == pytest.approx(predictions, abs=0.5)
    run("explain", "price.kstar", "t.csv", "--row", 2, "--report", "page.html")
    assert Page().grids == page.grids[1:2]


def test_the_grid_is_the_estimators_table(run):
    model = kstarnn.load("price.kstar")
    query = pd.read_csv("new.csv")[list(model.feature_names_in_)][:1]
    expected = model.comparables(query, by_column=True)
    explanation = explained(run, "price.kstar")
    rows = explanation["comparables"]
    assert [row["row"] for row in rows] == expected["row"].tolist()
    areas = [row["adjustments"]["area"] for row in rows]
    assert areas == pytest.approx(expected["adjustment_area"].tolist())
    assert explanation["second_opinion"] == pytest.approx(expected["weight"] @ expected["adjusted"])


def test_the_terminal_leads_with_the_second_opinion_and_the_grid(run):
    explanation = explained(run, "price.kstar")
    opening, _, _, _, grid, *_ = run("explain", "price.kstar", "new.csv").out.split("\n\n")
    assert f"is {explanation['second_opinion']:,.0f}." in opening
    adjusted = next(line for line in grid.splitlines() if "adjusted price" in line).split()[2:]
    assert adjusted[:2] == [f"{row['adjusted']:,.0f}" for row in explanation["comparables"][:2]]


def test_a_narrow_terminal_pools_the_comparables_that_do_not_fit(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    first, *rest = explained(run, "price.kstar")["comparables"]
    header, *_, adjusted, _, _ = (
        run("explain", "price.kstar", "new.csv").out.split("\n\n")[4].split("\n")
    )
    assert header.split()[2:] == [*first["name"].split(), str(len(rest)), "more"]
    mean = np.average([row["adjusted"] for row in rest], weights=[row["weight"] for row in rest])
    assert adjusted.split()[-1] == f"{mean:,.0f}"


def test_a_wide_table_with_an_exposure_adds_up_in_a_few_lines(run, hasty, rng):
    table = pd.DataFrame(rng.normal(size=(90, 16)).round(2)).add_prefix("x")
    table["years"] = rng.uniform(1, 4, 90).round(1)
    table["claims"] = rng.poisson(table["years"] * np.exp(1.5 + 0.6 * table["x13"]))
    table[3:].to_csv("t.csv", index=False)
    table[:3].to_csv("q.csv", index=False)
    run("fit", "t.csv", "-t", "claims", "--exposure", "years", "--fast", "-o", "m")
    run("explain", "m", "q.csv", "--top", 3, "--report", "page.html")
    for grid in Page().grids:
        names = [line[0][0] for line in grid]
        assert names[1:3] == ["claims", "years"]
        assert "x13" in names
        assert names[-4] == "7 other columns"
        assert_adds_up(grid)
    for row in explained(run, "m", table="q.csv")["comparables"]:
        claims, years = (float(row["cells"][name]) for name in ("claims", "years"))
        assert row["target"] == pytest.approx(claims)
        in_proportion = claims * table["years"][0] / years
        assert claims + row["adjustments"].get("years", 0) == pytest.approx(in_proportion)


def test_the_reasons_speak_of_the_positive_class(run, hasty):
    run("fit", "sales.csv", "-t", "town", "--positive", "Köln", "--fast", "-o", "m")
    predictions = run("predict", "m", "new.csv").rows
    at = next(at for at, row in enumerate(predictions) if row["prediction"] != "Köln")
    explanation = explained(run, "m", "--row", at + 1, "--report", "page.html")
    reasons = explanation["reasons"]
    assert reasons["base_value"] + sum(reasons["effects"].values()) == pytest.approx(
        float(predictions[at]["probability_Köln"])
    )
    share = sum(row["weight"] for row in explanation["comparables"] if row["target"] == "Köln")
    assert explanation["second_opinion"] == pytest.approx(share)
    assert "What moved the probability that town is Köln" in Page().html


@pytest.mark.parametrize("model", ["price.kstar", "plain.kstar"])
def test_same_and_where_restrict_the_comparables_alone(run, model):
    free = explained(run, model)
    where = ["--where", "sold >= 2024-03-01 and garden = false", "--where", "price < 6000"]
    restricted = explained(run, model, "--same", "Town", *where)
    assert restricted["answer"] == free["answer"]
    assert sum(row["weight"] for row in restricted["comparables"]) == pytest.approx(1)

    def is_allowed(row):
        cells = row["cells"]
        return (
            cells["town"] == free["cells"]["town"]
            and cells["sold"] >= "2024-03-01"
            and cells["garden"] == "False"
            and float(cells["price"]) < 6000
        )

    assert all(map(is_allowed, restricted["comparables"]))
    assert not all(map(is_allowed, free["comparables"]))


def test_a_plain_models_comparables_give_its_prediction(run):
    explanation = explained(run, "plain.kstar")
    assert explanation["second_opinion"] == pytest.approx(explanation["answer"]["prediction"])
    assert "Second opinion" not in run("explain", "plain.kstar", "new.csv").out


@pytest.mark.parametrize("model", ["price.kstar", "plain.kstar"])
def test_a_row_without_comparables_keeps_its_page(run, sales, save_rows, model):
    save_rows("t.csv", [sales[0] | {"town": "Bern"}, sales[1]])
    result = run("explain", model, "t.csv", "--same", "town", "--report", "page.html")
    assert "No comparables are left for 1 row" in result.err
    page = Page()
    assert (page.tags.count("article"), len(page.grids)) == (2, 1)
    assert "no training row has the same town" in page.html


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--where", "aera > 3"], "Did you mean 'area'?"),
        (["--where", "area > big"], "'big' is not a number"),
        (["--where", "town != Zurich"], "Did you mean 'Zürich'?"),
        (["--where", "town > Köln"], "have no order"),
        (["--where", "area > 900"], "No training row has 'area > 900'"),
        (["--same", "price"], "use --where"),
        (["--json"], "Add --row"),
    ],
)
def test_a_bad_request_leaves_an_earlier_report_alone(refuse, write, flags, message):
    write("page.html", "earlier")
    assert message in refuse("explain", "plain.kstar", "new.csv", "--report", "page.html", *flags)
    assert Path("page.html").read_text() == "earlier\n"


def test_a_report_does_not_replace_the_model(refuse):
    assert "also an input" in refuse("explain", "plain.kstar", "new.csv", "--report", "plain.kstar")


def test_text_stays_text(run, sales, save_rows):
    markup = "<img src=x>&lt</title>"
    rows = [
        {f"{markup}{name}": f"{markup}{row[name]}" for name in ("id", "town", "garden")}
        | {"area": row["area"]}
        for row in sales[:40]
    ]
    save_rows("t.csv", rows)
    run("fit", "t.csv", "-t", f"{markup}garden", "--id", f"{markup}id", "--plain", "-o", "m")
    run("explain", "m", "t.csv", "--row", 1, "--same", f"{markup}town", "--report", "page.html")
    page = Page()
    assert "img" not in page.tags
    assert page.grids[0][2][1][0] == markup + sales[0]["town"]


@pytest.mark.parametrize("kind", ["AutoKStarRegressor", "KStarNeighborsRegressor"])
def test_the_cells_of_a_model_from_python_are_recovered(run, hasty, kind):
    table = pd.read_csv("sales.csv", parse_dates=["sold"]).set_index(
        "sale " + pd.RangeIndex(150).astype(str)
    )
    names = ["area", "noise"]
    if kind == "AutoKStarRegressor":
        names += ["town", "sold", "garden"]
        table.loc[table.index[::2], "noise"] = np.nan
    kstarnn.save(getattr(kstarnn, kind)().fit(table[names], table["price"]), "m")
    rows = explained(run, "m", "--where", "area > 120")["comparables"]
    assert rows
    for row in rows:
        original = table.loc[row["name"]]
        assert float(row["cells"]["area"]) == original["area"] > 120
        assert float(row["cells"]["noise"] or "nan") == pytest.approx(
            original["noise"], nan_ok=True
        )
        if "town" in names:
            assert row["cells"]["town"] == original["town"]
            assert pd.Timestamp(row["cells"]["sold"]) == original["sold"]
            assert int(row["cells"]["garden"]) == original["garden"]


def test_a_table_model_of_an_earlier_release(run, write):
    path = SAMPLES / "format-2" / "shops.table"
    rows = load_model(path).typed_rows
    write("t.csv", ",".join(rows.names), ",".join(rows.row(0).values()))
    run("explain", path, "t.csv", "--report", "page.html")
    [grid] = Page().grids
    assert grid[0][2][0] == f"line {rows.lines[0]}"


@pytest.mark.parametrize("folder", ["format-1", "format-2"])
def test_a_python_model_of_an_earlier_release(run, write, folder):
    path = SAMPLES / folder / "auto-regressor.kstar"
    write("t.csv", "a,b,c", "0.118,0.36,east")
    run("explain", path, "t.csv", "--same", 3, "--report", "page.html")
    [grid] = Page().grids
    assert_adds_up(grid)
    assert {text for text, _ in grid[2][1:]} - {""} == {"east"}
