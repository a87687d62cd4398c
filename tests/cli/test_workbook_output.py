"""A table that goes through `predict` or `fill` into a workbook shows as it did."""

from datetime import datetime

import openpyxl
import pytest

CODES = ["250.1", "250.10", "401.90", "33"] * 6
SHEET = "Q1 & Q2"


@pytest.fixture
def styled():
    """A workbook with a title, a text code, and a column whose cells differ in their format."""
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = SHEET
    sheet.append(["Sales"])
    sheet.append([])
    sheet.append(["code", "share", "sold", "fee", "zip", "price"])
    for at, code in enumerate(CODES):
        price = None if at == 3 else 1000.5 + at * 7 % 31
        sheet.append([code, at % 5 / 8, datetime(2024, 1, 1 + at * 5 % 24), at % 4, 1067, price])
        currency = '"€"0.00' if at % 3 else '"$"0.00'
        formats = ["@", "0.000%", "d mmm yy", currency, "00000", "#,##0.0"]
        for cell, number_format in zip(sheet[sheet.max_row], formats, strict=True):
            cell.number_format = number_format
    book.save("in.xlsx")
    return sheet


@pytest.mark.parametrize("command", ["predict", "fill", "fill a target"])
def test_the_sheet_name_the_values_and_the_formats_are_kept(run, styled, command):
    if command == "predict":
        run("fit", "in.xlsx", "-t", "price", "--plain", "-o", "m.kstar")
        run("predict", "m.kstar", "in.xlsx", "-o", "out.xlsx")
    else:
        options = ["-t", "price", "--plain"] if command == "fill a target" else []
        run("fill", "in.xlsx", *options, "-o", "out.xlsx")
    output = openpyxl.load_workbook("out.xlsx")[SHEET]
    for before, after in zip(styled.iter_rows(min_row=4), output.iter_rows(min_row=2), strict=True):
        for old, new in zip(before, after, strict=False):
            if old.value is not None:
                value = "01067" if old.column_letter == "E" else old.value
                assert (new.value, new.number_format) == (value, old.number_format)
    if command != "predict":
        assert 1000 < output["F5"].value < 1032
        assert output["F5"].number_format == "#,##0.0"


def test_codes_from_a_text_file_stay_text(run, write):
    others = ["V58.6", *CODES[1:]]
    rows = [
        f"{code},{other},{at * 7 % 31}.50,{123456789012 + at}"
        for at, (code, other) in enumerate(zip(CODES, others, strict=True))
    ]
    table = write("t.csv", "code,unused,age,account", *rows, ",33,20.50,123456789012")
    options = ["-t", "code", "--category", "code", "--ignore", "unused", "--plain"]
    run("fill", table, *options, "-o", "filled.xlsx")
    run("fit", table, *options, "-o", "m.kstar")
    run("predict", "m.kstar", table, "-o", "predicted.xlsx")
    for name in ("filled.xlsx", "predicted.xlsx"):
        sheet = openpyxl.load_workbook(name).active
        assert [cell.value for cell in sheet["A"][1:-1]] == CODES
        assert [cell.value for cell in sheet["B"][1:-1]] == others
        assert (sheet["C2"].value, sheet["C2"].number_format) == (0.5, "0.00")
        assert (sheet["D2"].value, sheet["D2"].number_format) == (123456789012, "0")
        assert sheet["E1"].value == "prediction"
        assert sheet["E26"].value in CODES
