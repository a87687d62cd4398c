import datetime as dt
from decimal import Decimal

import polars as pl
import pytest
from polars.testing import assert_frame_equal

# Every column follows from the step, so each blank has one right value.
STEPS = [
    ["0", "north", "TRUE", "31/01/2024", "$1,200", "1,5 kg", "08:30", "007", "15%"],
    ["1", "south", "FALSE", "15/02/2024", "$2,450", "2,5 kg", "09:45", "012", "20%"],
]
NAMES = ["step", "region", "paid", "day", "price", "mass", "clock", "code", "share"]


def test_each_blank_is_spelled_as_its_column_is(run, save_rows):
    whole = [dict(zip(NAMES, STEPS[at % 2], strict=True)) for at in range(60)]
    holed = [{**row, **dict.fromkeys(NAMES[at : at + 1], "")} for at, row in enumerate(whole)]
    holed[20] |= {"region": "?", "price": "n/a"}
    result = run("fill", save_rows("t.csv", holed))
    rows = result.rows
    assert [row.pop("filled") for row in rows] == [*NAMES, *[""] * 11, "region; price", *[""] * 39]
    assert rows == whole
    assert "'price': 2 cells, on lines 6, 22." in result.err
    assert "Filled 11 cells" in result.err


@pytest.mark.parametrize("form", ["{:.0f}", "{:.1f}", "${:,.2f}", "{:.0f} m2", "({:,.0f})"])
def test_a_number_need_not_be_one_that_the_column_holds(run, save_rows, form):
    table = [{"x": x, "y": form.format(2000 + 100 * x)} for x in range(80) if not 35 < x < 45]
    filled_row = run("fill", save_rows("t.csv", [*table, {"x": 40, "y": ""}])).rows[-1]
    number = float(filled_row["y"].removesuffix(" m2").strip("$()").replace(",", ""))
    assert number == pytest.approx(6000, abs=150)
    assert filled_row["y"] in (form.format(number), form.format(number).removesuffix(".0"))


def test_words_identifiers_and_ignored_columns_stay(run, sales, save_rows):
    sales[1] |= {"id": "", "noise": "", "area": "ask Ann", "town": ""}
    table = [{**row, "unused": "", "filled": "mine"} for row in sales]
    result = run("fill", save_rows("t.csv", table), "--ignore", "noise")
    assert result.rows[1]["town"]
    assert result.rows[1] == {**table[1], "town": result.rows[1]["town"], "filled_2": "town"}
    for said in (
        "'id' blank (looks like an identifier)",
        "'unused' blank (empty)",
        "Kept the text",
    ):
        assert said in result.err


def test_parquet_keeps_its_types(run):
    step = [at % 2 for at in range(40)]
    whole = pl.DataFrame(
        {
            "small": pl.Series(step, dtype=pl.Int8),
            "single": pl.Series(step, dtype=pl.Float32),
            "money": [Decimal(one) + Decimal("0.25") for one in step],
            "flag": [one == 1 for one in step],
            "day": [dt.date(2024, 1 + one, 1) for one in step],
            "zoned": [dt.datetime(2024, 1 + one, 1, tzinfo=dt.UTC) for one in step],
            "clock": [dt.time(8 + one) for one in step],
            "wait": [dt.timedelta(one) for one in step],
            "level": pl.Series(["ab"[one] for one in step], dtype=pl.Categorical),
        }
    )
    holes = [pl.when(pl.int_range(40) != at).then(pl.nth(at)) for at in range(whole.width)]
    whole.select(holes).write_parquet("t.parquet")
    run("fill", "t.parquet", "-o", "o.parquet")
    assert_frame_equal(pl.read_parquet("o.parquet").drop("filled"), whole)


def test_a_table_with_no_blank_comes_back_as_it_was(run, sales):
    result = run("fill", "sales.csv")
    assert result.rows == [{**row, "filled": ""} for row in sales]
    assert "Filled 0 cells" in result.err


@pytest.mark.parametrize("option", [["--plain"], ["--group", "town"], ["--confidence", "0.5"]])
def test_the_options_of_a_target_are_not_ignored(refuse, option):
    assert f"{option[0]} needs --target" in refuse("fill", "sales.csv", *option)
