"""What a cell means is kept from the training table, through the model, to the output."""

from datetime import datetime

import openpyxl
import polars as pl
import pytest

import kstarnn

SHARES = [0.05, 0.1, 0.15, 0.2, 0.25, 0.3] * 5


@pytest.fixture
def discounts():
    book = openpyxl.Workbook()
    book.active.append(["discount", "price"])
    for at, share in enumerate(SHARES, 2):
        book.active.append([share, 1000 * (1 - share) + at / 100])
        book.active.cell(at, 1).number_format = "0%"
    book.save("discounts.xlsx")
    return "discounts.xlsx"


@pytest.mark.parametrize("typed", ["15%", "0.15", "15"])
def test_a_percentage_means_the_same_in_a_later_file(run, write, discounts, typed):
    run("fit", discounts, "-t", "price", "--plain", "-o", "m.kstar")
    predicted = run("predict", "m.kstar", write("q.csv", "discount", typed))
    assert predicted.numbers("prediction") == pytest.approx([850], abs=1)


def test_a_model_that_learned_fractions_in_python_reads_a_sheet_so(run, discounts):
    X = pl.DataFrame({"discount": SHARES})
    y = 1000 * (1 - X["discount"].to_numpy())
    kstarnn.save(kstarnn.KStarNeighborsRegressor().fit(X, y), "m.kstar")
    assert run("predict", "m.kstar", discounts).numbers("prediction") == pytest.approx(y, abs=1)


def test_a_workbook_holds_the_values_that_were_read(run, write):
    header, row = "town;area;noise;sold;garden;zip", "Köln;1.065,5;0,5;03/04/2024;true;"
    table = write("q.csv", header, row + "01067", row + "80331")
    run("predict", "plain.kstar", table, "--dates", "dmy", "-o", "out.xlsx")
    sheet = openpyxl.load_workbook("out.xlsx").active
    expected = ["Köln", 1065.5, 0.5, datetime(2024, 4, 3), True, "80331"]
    assert [cell.value for cell in sheet[3][:6]] == expected
    assert sheet["E3"].data_type == "b"


def test_options_choose_the_other_reading(run, write):
    rows = [f"{region},3/14/{30 + at}" for at, region in enumerate(["NA", "EU", "NA", "EU", ""])]
    arguments = "-t", "region", "--plain", "--literal", "NA", "--century", 2000, "-o", "out.xlsx"
    run("fill", write("t.csv", "region,born", *rows), *arguments)
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert [cell.value for cell in sheet[2][:3]] == ["NA", datetime(2030, 3, 14), None]
    assert sheet["A6"].value in ("NA", "EU")
