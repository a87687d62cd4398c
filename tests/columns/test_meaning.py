"""A value is never reinterpreted without a warning."""

import warnings
from datetime import date, datetime, time, timedelta

import polars as pl
import pytest

from kstarnn import read_table
from kstarnn._columns.convert import Converter
from kstarnn._columns.infer import infer_column
from kstarnn._columns.kinds import ColumnSpec, Dialect

SAME = object()


@pytest.fixture
def read(tmp_path):
    def read(cells, separator="\t", **options):
        lines = [f"x{separator}other", *(f'"{cell}"{separator}1' for cell in cells)]
        (tmp_path / "t").write_text("\n".join(lines), encoding="utf-8")
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            values = read_table(tmp_path / "t", header=1, **options)["x"].to_list()
        return values, " ".join(str(note.message) for note in notes)

    return read


@pytest.mark.parametrize(
    ("cells", "values", "note"),
    [
        (["950", "1.2k", "7K", "3.4M"], [950, 1200, 7000, 3_400_000], ""),
        (["$1.5m", "$900k", "$2B", "$40"], [1_500_000, 900_000, 2 * 10**9, 40], ""),
        (["1,2 Mio. €", "800 €", "5k€"], [1_200_000, 800, 5000], ""),
        (["2 million", "1.5 billion"], [2 * 10**6, 15 * 10**8], ""),
        (["5m", "12m"], [5, 12], ""),
        (["16GB", "8GB"], [16, 8], ""),
        (["1.5A", "2A"], [1.5, 2], ""),
        (["CHF 250.-", "CHF 12.50"], [250, 12.5], ""),
        (["1e5", "2E3", "1.5E3"], [100_000, 2000, 1500], ""),
        (["1E5", "2E3"], [100_000, 2000], "--category"),
        (["1E5", "2E3", "3E2", "AB12"], SAME, "looks like a code"),
        (["4K", "8K", "1080p", "720p"], SAME, "looks like a code"),
        (["1.2m", "950", "3.4m"], [1_200_000, 950, 3_400_000], "--literal m"),
        (["1.2B", "9B"], [12 * 10**8, 9 * 10**9], "--literal B"),
        (["5m", "12m", "7"], [5, 12, 7], "without a unit"),
        (["1 day", "2 days", "3 days"], [1, 2, 3], ""),
        (["$1.200", "$3.400"], [1200, 3400], "--decimal point"),
        (["$3.459", "$3.519"], [3.459, 3.519], ""),
        (["250.000", "310.000"], [250, 310], "--decimal comma"),
        (["01/2024", "11/2024"], [date(2024, 1, 1), date(2024, 11, 1)], ""),
        (["300 K", "273.15 K"], [300, 273.15], "units of K"),
        (["12K", "14K"], [12_000, 14_000], "--literal K"),
        (["1A", "2A", "12A"], SAME, "looks like a code"),
        (["1B", "2B", "3"], SAME, "looks like a code"),
        (["4th", "5th", "6th", "1st"], SAME, "looks like a code"),
        (["2-bed", "3-bed"], SAME, "looks like a code"),
        (["12E3", "4512", "7720"], SAME, "looks like a code"),
        (["5-Jan", "6-Jan", "28-Feb"], SAME, "no sure year"),
        (["5 March", "6 March"], SAME, "no sure year"),
        (["5 Mai", "6 Mai"], SAME, "looks like a code"),
        (["Jan-05", "Jan-06", "Feb-07"], SAME, "no sure year"),
        (["Dec-98", "Jan-99"], [date(1998, 12, 1), date(1999, 1, 1)], "as months"),
        (["3/14/55", "1/25/02"], [date(1955, 3, 14), date(2002, 1, 25)], "1955 to 2002"),
        (["3/14/20", "1/25/55"], [date(2020, 3, 14), date(2055, 1, 25)], "--century 1900"),
        (["3/14/99", "1/25/12"], [date(1999, 3, 14), date(2012, 1, 25)], ""),
        (["250.000 €", "1.200 €"], [250_000, 1200], "--decimal point"),
        (["1.659 €", "1.729 €"], [1.659, 1.729], "--decimal comma"),
        (["6.718", "19.582", "776"], [6718, 19_582, 776], "--decimal point"),
        (["6.718", "19.582", "7"], [6.718, 19.582, 7], ""),
        (["08:30", "5 pm", "23:59:59"], [time(8, 30), time(17), time(23, 59, 59)], ""),
        (["0:30:00", "26:00:00"], [timedelta(minutes=30), timedelta(hours=26)], ""),
        (["15%", "20%", "0.25"], [15, 20, 25], "15% is 0.15"),
        (["US", "NA", "DE"], ["US", None, "DE"], "--literal NA"),
        (["Fe", "Na", "K"], ["Fe", None, "K"], "--literal Na"),
        (["red", "NA", "blue"], ["red", None, "blue"], ""),
        (["1", "#DIV/0!", "#REF!", "#DIV/0!"], [1, None, None, None], "'#DIV/0!' on line 3"),
    ],
)
def test_reading(read, cells, values, note):
    parsed, messages = read(cells)
    assert parsed == (cells if values is SAME else values)
    assert (note in messages and "'x'" in messages) if note else not messages


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["US", "NA"], {"literal": "NA"}, ["US", "NA"]),
        (["300.5K", "20K"], {"literal": ["K"]}, [300.5, 20]),
        (["3/14/55"], {"century": 2000}, [date(2055, 3, 14)]),
        (["250.000 €"], {"decimal": "point"}, [250]),
        (["12E3", "1A"], {"kinds": {"x": "category"}}, ["12E3", "1A"]),
        (["12E3", "10E1"], {"kinds": {"x": "number"}}, [12_000, 100]),
        (["2-bed", "3-bed"], {"kinds": {"x": "number"}}, [2, 3]),
    ],
)
def test_an_option_chooses_the_other_reading(read, cells, options, values):
    assert read(cells, **options) == (values, "")


@pytest.mark.parametrize(("separator", "value"), [(",", 6718), (";", 6.718)])
def test_the_separator_hints_at_the_decimal_mark(read, separator, value):
    values, messages = read(["6,718"], separator)
    assert values == [value]
    assert "--decimal" in messages


def convert(column, cells):
    frame = pl.DataFrame({"x": cells})
    converter = Converter([column], Dialect(), lambda _: None)
    values = converter.convert(frame, pl.int_range(len(cells), eager=True))["x"]
    return converter.columns[0], values.to_list()


@pytest.mark.parametrize(
    ("training", "cell", "value"),
    [
        ([0.05, 0.1, 0.3], "15%", 0.15),
        ([5, 10, 30], "15%", 15),
        (["5%", "10%", "30%"], "0.15", 15),
        (["5%", "10%", "30%"], "15", 15),
        (["0.2%", "0.5%"], "0.4", 0.4),
        (["950", "800"], "1.2k", 1200),
        (["950", "800"], "1.200", 1200),
        (["1.2k", "3m"], "5m", 5_000_000),
        (["1955-03-14", "1940-01-01"], "3/14/48", datetime(1948, 3, 14)),
        (["3/14/20", "3/14/25"], "3/14/31", datetime(2031, 3, 14)),
        (["Jan-24", "Feb-24"], "Mar-25", datetime(2025, 3, 1)),
        (["2024-01-01 10:00"], "2024-01-01 12:00+02:00", datetime(2024, 1, 1, 12)),
    ],
)
def test_a_model_remembers_how_its_columns_were_written(training, cell, value):
    column = infer_column(pl.Series("x", training), Dialect(), lambda _: None)
    remembered = ColumnSpec.from_json(convert(column, training)[0].to_json())
    assert convert(remembered, [cell])[1] == [value]


@pytest.mark.parametrize(
    ("kind", "unit", "cell", "value"),
    [
        ("number", "k", "1.2k", 1.2),
        ("number", "jan", "5-Jan", -5),
        ("number", "€", "250.000 €", 250),
        ("number", "", "15%", 15),
        ("date", "", "3/14/55", datetime(2055, 3, 14)),
        ("date", "", "2024-01-01 12:00+02:00", datetime(2024, 1, 1, 10)),
    ],
)
def test_a_released_model_reads_as_it_learned(kind, unit, cell, value):
    assert convert(ColumnSpec("x", kind, unit=unit, legacy=True), [cell])[1] == [value]


def test_free_text_is_neither_a_category_nor_respelled():
    things, views = ["room", "bed", "bar", "pool"], ["good", "bad", "Loud"]
    cells = pl.Series("x", [f"The {a} was {b}." for a in things for b in views])
    column = infer_column(cells, Dialect(), pytest.fail)
    assert (column.kind, column.levels) == ("text", ())
    assert convert(column, cells)[1] == cells.to_list()
