"""What a column is taken to hold, and the value of each spelling."""

from datetime import date, datetime

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kstarnn._columns.convert import Converter
from kstarnn._columns.kinds import ColumnSpec, Dialect
from kstarnn._columns.parsing.numbers import plain_numbers, proves_point, read_numbers
from kstarnn._tables.read import read_table

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(cells, beside="1", separator="\t", **options):
        path = tmp_path / "t.txt"
        rows = [("x", "other"), *((cell, beside) for cell in cells)]
        path.write_text("".join(separator.join(row) + "\n" for row in rows), encoding="utf-8")
        return read_table(path, header=1, **options)["x"].to_list()

    return read


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1e3", "+.5", "-2."], [1000, 0.5, -2]),
        (["1,234.5", "1,234", "12"], [1234.5, 1234, 12]),
        (["1.234,5", "1.234", "12"], [1234.5, 1234, 12]),
        (["1,234,567", "2,000"], [1234567, 2000]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1.234", "2.500"], [1.234, 2.5]),
        (["1\u00a0234,5", "1\u202f000"], [1234.5, 1000]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["$1,234", "-$5", "($40)", "$-1", "7"], [1234, -5, -40, -1, 7]),
        (["12,50 €", "3 €"], [12.5, 3]),
        (["CHF 12", "CHF 3.5"], [12, 3.5]),
        (["12%", "0.5 %", "0"], [12, 0.5, 0]),
        (["12 kg", "3.5kg"], [12, 3.5]),
        (["\u22124", "5-", "\uff11\uff12"], [-4, -5, 12]),
        (["007", "120"], ["007", "120"]),
        (["12345678901234567890", "1"], ["12345678901234567890", "1"]),
        (["TRUE", "false", "?"], [True, False, None]),
        (["None", "some", "-", "NA"], ["None", "some", "-", None]),
        (["a", "A", "Yes", "yes", "yes"], ["a", "A", "yes", "yes", "yes"]),
        (["1.2.3", "1.10.2"], ["1.2.3", "1.10.2"]),
        (["10-19", "20-29"], ["10-19", "20-29"]),
    ],
)
def test_spellings(read, cells, values):
    assert read(cells) == values


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-31",
        "2024/3/31",
        "31/03/2024",
        "3/31/24",
        "31.03.2024",
        "31-Mar-24",
        "31 March 2024",
        "March 31st, 2024",
        "Sun, 31 Mar 2024",
    ],
)
def test_dates(read, cell):
    assert read([cell]) == [date(2024, 3, 31)]


@pytest.mark.parametrize("style", ["%B %d, %Y", "%d %B %Y", "%d %b. %Y"])
def test_the_name_of_every_month(read, style):
    days = [date(2024, month, 5) for month in range(1, 13)]
    assert read([day.strftime(style) for day in days]) == days


@pytest.mark.parametrize(
    "cell",
    ["2024-03-31T14:05:00Z", "2024-03-31 16:05+02:00", "3/31/2024 2:05 PM", "31.3.2024 14:05:00.0"],
)
def test_times(read, cell):
    assert read([cell]) == [datetime(2024, 3, 31, 14, 5)]


def test_ambiguous_number(read):
    with pytest.raises(ValueError, match=r"'x', line 3: in '1,234'.*--decimal"):
        read(["7", "1,234"])
    assert read(["1,234"], decimal="point") == [1234]
    assert read(["1,234"], decimal="comma") == [1.234]
    assert read(["1,234"], beside="0.5") == [1234]
    assert read(["1,234"], beside="0,5") == [1.234]
    with pytest.warns(UserWarning, match="--decimal comma"):
        assert read(["1.234"], separator=";") == [1.234]


def test_ambiguous_date(read):
    with pytest.raises(ValueError, match=r"line 2: in '03/04/2024'.*--dates"):
        read(["03/04/2024"])
    assert read(["03/04/2024"], dates="mdy") == [date(2024, 3, 4)]
    assert read(["03/04/2024", "13/04/2024"])[0] == date(2024, 4, 3)
    assert read(["03/04/2024"], beside="12/25/2024") == [date(2024, 3, 4)]


@pytest.mark.parametrize(
    ("cells", "invalid"),
    [
        (["1.5", "2.5", "about 3", "4"], "about 3"),
        (["1", "2", "inf", "4"], "inf"),
        (["1 kg", "2 kg", "3 lb", "4 kg"], "3 lb"),
        (["$1", "$2", "€3", "$4"], "€3"),
        (["2024-01-01", "2024-01-02", "2024-02-30", "2024-01-04"], "2024-02-30"),
    ],
)
def test_an_invalid_cell_is_reported_with_its_line(read, cells, invalid):
    with pytest.warns(UserWarning, match=" on line 4") as notes:
        values = read(cells)
    assert repr(invalid) in str(notes[0].message)
    assert [value is None for value in values] == [False, False, True, False]
    assert not isinstance(values[0], str)


def test_a_scale_with_a_worded_step_is_categories_and_says_so(read):
    cells = ["2", "3", "4", "5 or more"] * 5
    with pytest.warns(UserWarning, match="read as categories"):
        assert read(cells) == cells


def convert(column, cells):
    notes = []
    converter = Converter([column], Dialect(), notes.append)
    lines = pl.Series(range(2, len(cells) + 2))
    values = converter.convert(pl.DataFrame({"x": cells}), lines)["x"].to_list()
    converter.finish()
    return values, notes


@pytest.mark.parametrize(
    ("column", "cell", "value"),
    [
        (ColumnSpec("x", "number", "comma"), "1.234", 1234),
        (ColumnSpec("x", "number", "point"), "1,234", 1234),
        (ColumnSpec("x", "number", "point"), "1,5", 1.5),
        (ColumnSpec("x", "number", "comma"), 1.234, 1.234),
        (ColumnSpec("x", "date", "mdy"), "03/04/2024", datetime(2024, 3, 4)),
        (ColumnSpec("x", "date"), "45355", datetime(2024, 3, 4)),
        (ColumnSpec("x", "date"), date(2024, 3, 4), datetime(2024, 3, 4)),
        (ColumnSpec("x", "boolean"), "Yes", True),
        (ColumnSpec("x", "category", levels=("007", "x")), 7, "007"),
        (ColumnSpec("x", "category", levels=("4", "6")), "4.0", "4"),
        (ColumnSpec("x", "category", levels=("F", "M")), "m", "M"),
    ],
)
def test_one_cell_reads_as_the_training_file_did(column, cell, value):
    assert convert(column, [cell]) == ([value], [])


def test_new_categories_are_kept_and_reported():
    values, [note] = convert(ColumnSpec("x", "category", levels=("a",)), ["a", "b"])
    assert values == ["a", "b"]
    assert "not seen in training: 'b' on line 3" in note


def test_categories_that_differ_by_a_full_stop_or_letter_width(read):
    with pytest.warns(UserWarning, match=r"full stop at the end: 'ohc\.' on line 4"):
        assert read(["ohc", "ohc", "ohc.", "\uff4f\uff48\uff43", "..."]) == [*["ohc"] * 4, "..."]


def test_the_training_style_is_not_applied_silently_to_a_mixed_file():
    notes = []
    cells = pl.DataFrame({"a": ["2.337"], "b": ["3.19"], "c": ["99,80"]})
    columns = [ColumnSpec(name, "number", "point") for name in cells.columns]
    converter = Converter(columns, Dialect(), notes.append)
    assert converter.convert(cells, pl.Series([2])).row(0) == (2.337, 3.19, 99.8)
    converter.finish()
    assert ["--decimal point, as in training" in note for note in notes] == [True]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.from_regex(r"[-+]?[0-9]{0,5}\.[0-9]{0,5}(e[0-9])?", fullmatch=True))
def test_the_quick_proof_of_a_decimal_point_is_sound(cell):
    cells = pl.Series([cell])
    if plain_numbers(cells) is not None and proves_point(cells):
        assert read_numbers(cells, ColumnSpec("x", "number")).row(0)[:2] == (float(cell), None)
