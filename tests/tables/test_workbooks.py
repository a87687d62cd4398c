"""A workbook means what it shows, when it is read and when it is written."""

import csv
import warnings
from datetime import date, datetime, time, timedelta
from pathlib import Path

import openpyxl
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from kstarnn import read_table
from kstarnn._tables.formats.workbook import xlsx
from kstarnn._tables.write import write_table


def read(path, **options):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        frame = read_table(path, **options)
    return frame, " ".join(str(note.message) for note in notes)


@pytest.fixture
def saved(tmp_path):
    def saved(rows, change=lambda sheet: None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        change(book.active)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return saved


def clock(seconds):
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


# For each format, what is stored and what is shown, given a whole number.
FORMATS = {
    "General": lambda n: (n / 8, str(n / 8) + "0"),
    "0.00%": lambda n: (n / 10_000, f"{n / 100:.2f}%"),
    "[Red]0%;-0%": lambda n: (n / 100, f"{n}%"),
    '0"%"': lambda n: (n, f"{n}%"),
    "00000": lambda n: (n, f"{n:05}"),
    "000\\-000": lambda n: (n, f"{n // 1000:03}-{n % 1000:03}"),
    '"ID-"0000': lambda n: (n, f"ID-{n:04}"),
    "[<=999]000;00\\-000": lambda n: (n, f"{n // 1000:02}-{n % 1000:03}"[3 * (n < 1000) :]),
    "$#,##0.00": lambda n: (n / 4, f"${n / 4:,.2f}"),
    "h:mm:ss": lambda n: (n / 86_400, clock(n)),
    "[$-409]h:mm:ss AM/PM": lambda n: (n / 86_400, f"{datetime.min + timedelta(0, n):%I:%M:%S %p}"),
    "[h]:mm:ss": lambda n: (n / 8640, clock(10 * n)),
    "d mmm yyyy": lambda n: (n + 61, f"{date(1900, 3, 1) + timedelta(n):%d %b %Y}"),
    "@": lambda n: (["NaN", "a", "b c", "inf"][n % 4],) * 2,
}


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from(list(FORMATS)), min_size=2, max_size=5),
    st.lists(st.none() | st.integers(0, 80_000), min_size=15, max_size=15),
    st.integers(0, 2),
)
def test_a_sheet_and_its_csv_export_give_the_same_table(tmp_path_factory, codes, numbers, margin):
    folder, names = tmp_path_factory.mktemp("same"), [f"c{at}" for at in range(len(codes))]
    export = [["row", *names]]
    with xlsxwriter.Workbook(folder / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(margin, margin, export[0])
        for row in range(1, 4):
            sheet.write(margin + row, margin, row)
            export.append([row])
            for at, (code, number) in enumerate(zip(codes, numbers[row - 1 :: 3], strict=False), 1):
                stored, shown = (None, "") if number is None else FORMATS[code](number)
                sheet.write(
                    margin + row, margin + at, stored, book.add_format({"num_format": code})
                )
                export[-1].append(shown)
    with (folder / "t.csv").open("w", newline="") as file:
        csv.writer(file).writerows(export)
    assert_frame_equal(read(folder / "t.xlsx")[0], read(folder / "t.csv")[0], check_exact=True)


def test_formats_are_found_across_the_pieces_of_a_long_sheet(saved, monkeypatch):
    def as_percent(sheet):
        for cell in sheet["B"]:
            cell.number_format = "0%"

    monkeypatch.setattr(xlsx, "_CHUNK", 7)
    monkeypatch.setattr(xlsx, "_PIECE_BYTES", 37)
    path = saved([["n", "share"], *([n, n / 100] for n in range(40))], as_percent)
    assert read(path)[0]["share"].to_list() == list(range(40))


def test_merged_cells_repeat_downward_only(saved):
    rows = [
        ["Report"],
        [],
        ["region", "rate", "n"],
        ["North", 1.234, 1],
        [None, None, 2],
        ["South", 950, 4],
    ]
    path = saved(rows, lambda sheet: [*map(sheet.merge_cells, ["A1:C2", "A4:A5", "B4:B5"])])
    assert read(path)[0].rows() == [("North", 1.234, 1), ("North", 1.234, 2), ("South", 950, 4)]


def test_a_stored_number_beside_text_keeps_its_point(saved):
    path = saved([["n", "x"], [1, 1.234], [2, 950], [3, "oops"], [4, 800], [5, "NaN"]])
    assert read(path)[0]["x"].to_list() == [1.234, 950, None, 800, None]


def test_a_hidden_sheet_is_read_only_on_request(saved):
    def hide(sheet):
        sheet.sheet_state, shown = "hidden", sheet.parent.create_sheet("shown")
        for row in [["c", "d"], [5, 6], [7, 8]]:
            shown.append(row)

    path = saved([["a", "b"], [1, 2], [3, 4]], hide)
    assert read(path)[0].columns == ["c", "d"]
    assert read(path, sheet=1)[0].columns == ["a", "b"]


def test_errors_and_uncalculated_formulas_are_missing_with_a_note(saved):
    frame, said = read(saved([["a", "b", "c"], [1, "#N/A", "=A2"], [2, 5, "=A3"]]))
    assert frame.rows() == [(1, None, None), (2, 5, None)]
    assert "'#N/A' in B2 on line 2" in said
    assert "2 formulas never calculated, from C2" in said


@pytest.mark.parametrize(("results", "values"), [((0, 0), [None, None]), ((0, 4), [0, 4])])
def test_zeros_that_stand_in_for_results_are_not_values(tmp_path, results, values):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["a", "b"])
        for row, result in enumerate(results, 1):
            sheet.write(row, 0, row)
            sheet.write_formula(row, 1, "=A2*2", None, result)
    frame, said = read(tmp_path / "t.xlsx")
    assert (frame["b"].to_list(), bool(said)) == (values, None in values)


def test_a_far_cell_is_named_or_skipped(saved):
    rows = [["a", "b"], [1, 2.5], [2, 4.5]]
    with pytest.raises(ValueError, match="in GA900000,"):
        read_table(saved(rows, lambda sheet: sheet.cell(900_000, 183, "x")))
    frame, said = read(saved(rows, lambda sheet: sheet.cell(900_000, 1, "x")))
    assert frame.rows() == [(1, 2.5), (2, 4.5)]
    assert "line 900000" in said


@pytest.mark.parametrize("suffix", ["xls", "ods"])
def test_other_formats_mean_what_they_show(suffix):
    """The samples are one workbook, as LibreOffice saves it in each format."""
    path = Path(__file__).parent / "samples" / f"shown.{suffix}"
    frame, said = read(path)
    assert frame.rows() == [
        ("North", 15, "01067", time(8, 30), timedelta(hours=36), 1),
        ("North", 2.5, "80331", time(0), timedelta(hours=6), None),
        ("South", 150, "02134", time(17, 45), timedelta(days=2), 3),
    ]
    assert "#DIV/0!" in said


def test_a_far_cell_in_an_ods_file_refuses_its_own_sheet_only():
    path = Path(__file__).parent / "samples" / "far.ods"
    with pytest.raises(ValueError, match="in ALL1000000,"):
        read_table(path, sheet="far")
    assert "Read sheet 'Sheet' of 2" in read(path)[1]


def test_a_header_of_two_merged_rows(saved):
    rows = [["shop", 2023, None, 2024], [None, *"abcd"], ["A", 1, 2, 3, 4], ["B", 5, 6, 7, 9]]
    path = saved(rows, lambda sheet: [*map(sheet.merge_cells, ["A1:A2", "B1:C1", "D1:E1"])])
    assert read(path)[0].columns == ["shop", *"abcd"]


def test_a_written_workbook_keeps_what_its_cells_mean(tmp_path):
    columns = {
        "day": (
            ["31/03/2024", "soon", "01/04/2024"],
            [datetime(2024, 3, 31), "soon", datetime(2024, 4, 1)],
        ),
        "share": (["15%", "2.5%", None], [0.15, 0.025, None]),
        "at": (["08:30", "17:00", None], [time(8, 30), time(17), None]),
        "typed": ([datetime(2024, 1, 1, 8), None, None],) * 2,
        "either": (["03/04/2024", "05/06/2024", None],) * 2,
        "old": (["1850-01-31", "2024-03", None],) * 2,
        "words": (["5-Jan", "a rather long remark, as it was typed", "007"],) * 2,
        "computed": ([12.3456789012345, 20.5, None],) * 2,
    }
    write_table(
        [pl.DataFrame({name: pair[0] for name, pair in columns.items()})], tmp_path / "t.xlsx"
    )
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    found = {name: cells for name, *cells in sheet.iter_cols(values_only=True)}
    assert found == {name: pair[1] for name, pair in columns.items()}
    assert (sheet["A2"].number_format, sheet["B2"].number_format) == ("yyyy-mm-dd", "0.0%")
    assert sheet["H2"].number_format == "0.000"
    assert sheet.freeze_panes == "A2"
    assert sheet.column_dimensions["G"].width > 37
