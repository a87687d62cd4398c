"""ARFF, workbooks and Parquet, and real files of several formats."""

import gzip
from datetime import date, datetime
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from kstarnn._tables.formats import parquet
from kstarnn._tables.read import read_table

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
ARFF = """% a comment
@RELATION 'cars'
@attribute 'top speed' real
@attribute cylinders{4, 6}
@attribute note string
@DATA
120.5, 6, 'it\\'s fast, very'
% between rows
?,4,"slow", {2}
{0 99, 2 sparse}
"""


def test_arff(tmp_path):
    (tmp_path / "t").write_text(ARFF)
    assert read_table(tmp_path / "t").to_dict(as_series=False) == {
        "top speed": [120.5, None, 99],
        "cylinders": ["6", "4", "4"],
        "note": ["it's fast, very", "slow", "sparse"],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARFF + "1,4\n", "Line 11 has 2 values, not 3"),
        (ARFF + "{7 1}\n", "attribute 7"),
        (ARFF.split("@DATA")[0], "no @data"),
    ],
)
def test_bad_arff(tmp_path, text, message):
    (tmp_path / "t").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / "t")


@pytest.fixture
def workbook(tmp_path):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy"}) as book:
        book.add_worksheet("Notes").write(0, 0, "See the next sheet")
        sheet = book.add_worksheet("Sales")
        sheet.write(1, 1, "Sales by shop")
        sheet.write_row(3, 1, ["code", "tiny", None, "day", "rate", "typed"])
        sheet.write_row(4, 1, ["007", 1e-12, None, date(2024, 4, 3), 1.234, "1,5"])
        sheet.write_row(5, 1, ["010", "oops", None, date(2024, 4, 4), 2.125, "2,5"])
        sheet.write_row(7, 1, ["011", 3e-12, None, date(2024, 4, 5), 3.375, "3,5"])
    return path


def test_workbook(workbook):
    with pytest.warns(UserWarning, match="sheet 'Sales'|from line 2|'oops' on line 6") as notes:
        frame = read_table(workbook)
    assert len(notes) == 3
    assert frame.to_dict(as_series=False) == {
        "code": ["007", "010", "011"],
        "tiny": [1e-12, None, 3e-12],
        "day": [date(2024, 4, 3), date(2024, 4, 4), date(2024, 4, 5)],
        "rate": [1.234, 2.125, 3.375],
        "typed": [1.5, 2.5, 3.5],
    }


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_choosing_a_sheet(workbook):
    assert (
        read_table(workbook, sheet="sales").shape == read_table(workbook, sheet=2).shape == (3, 5)
    )
    with pytest.raises(ValueError, match="The sheets are 'Notes', 'Sales'"):
        read_table(workbook, sheet="Costs")


def test_cut_off_workbook(workbook):
    workbook.write_bytes(workbook.read_bytes()[:-200])
    with pytest.raises(ValueError, match="cut off"):
        read_table(workbook)


def test_a_cell_in_the_far_corner_is_refused_before_memory_is_taken(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    with pytest.raises(ValueError, match="row 1048576 and column XFD"):
        read_table(tmp_path / "t.xlsx")


def test_parquet_keeps_its_types(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_BATCH_CELLS", 8)
    moments = [datetime(2024, 1, day, 8) for day in (1, 2, 3)]
    frame = pl.DataFrame(
        {"x": [1.0, None, 3.0], "s": ["a", "b", None], "t": moments, "l": [[1]] * 3}
    )
    path = tmp_path / "t[*].parquet"
    frame.write_parquet(path)
    assert_frame_equal(read_table(path), frame)
    (tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    assert_frame_equal(read_table(tmp_path / "packed"), frame)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="cut off"):
        read_table(path)


# The shapes that the UCI repository and Weka state, with the target and any row number.
@pytest.mark.skipif(not DATA.is_dir(), reason="the folder of public tables is absent")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "shape"),
    {
        "wild/abalone.csv": (4177, 9),
        "wild/adult-test.csv.gz": (16281, 15),
        "wild/autoMpg.arff": (398, 8),
        "wild/credit-g.arff": (1000, 21),
        "wild/horse-colic.csv": (300, 28),
        "wild/vote.arff": (435, 17),
        "uci/biodeg.csv": (1055, 42),
        "uci/pop_failures.dat": (540, 21),
        "uci/slump_test.data": (103, 11),
        "uci/yacht_hydrodynamics.data": (308, 7),
    }.items(),
)
def test_public_tables(name, shape):
    assert read_table(DATA / name).shape == shape
