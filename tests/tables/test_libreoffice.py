"""Workbooks that LibreOffice saved, compared cell by cell with openpyxl and with its CSV export.

These tests need `soffice` on the path, and are run by `make libreoffice`.
"""

import csv
import subprocess
import warnings
from datetime import date, datetime, timedelta

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, to_excel
from polars.testing import assert_series_equal

from kstarnn import read_table
from kstarnn._cli import main
from kstarnn._tables.formats.workbook.read import _open_workbook

pytestmark = pytest.mark.libreoffice

N_ROWS = 24
SUFFIXES = ["xlsx", "xlsm", "xls", "ods"]
BOOKS = [f"{calendar}.{suffix}" for calendar in ("from1900", "from1904") for suffix in SUFFIXES]
AS_SHOWN_IN_UTF8 = "csv:Text - txt - csv (StarCalc):44,34,76"
WORDS = ["Köln", "東京", "a & <b>", "two  spaces", 'say "so"', "line\nbreak", "😀", "x_x0041"]

# Each column's format, and its value or formula in row n. The formats show every stored digit.
COLUMNS = {
    "n": ("General", lambda n: n * 7 % 31),
    "eighths": ("General", lambda n: n / 8 - 1),
    "words": ("General", lambda n: WORDS[n % len(WORDS)]),
    "text code": ("@", lambda n: ["250.1", "250.10", "V58.6", "007"][n % 4]),
    "truth": ("General", lambda n: n % 3 == 0),
    "share": ("0.0%", lambda n: n / 200),
    "money": ('"$"#,##0.00;[Red]-"$"#,##0.00', lambda n: n * 312.25 - 900),
    "spaced": ("#\\ ##0", lambda n: 1000 + n * 12_345),
    "scientific": ("0.00E+00", lambda n: n * 1e-12),
    "zip": ("00000", lambda n: n * 997),
    "part": ('"ID-"0000', lambda n: n * 3),
    "phone": ("000\\-0000", lambda n: 5_550_000 + n * 13),
    "day": ("yyyy\\-mm\\-dd", lambda n: date(2023, 12, 20) + timedelta(n * 5)),
    "spelled day": ("d\\ mmm\\ yyyy", lambda n: date(1961, 1, 1) + timedelta(n * 400)),
    "moment": (
        "yyyy\\-mm\\-dd\\ hh:mm:ss",
        lambda n: datetime(2024, 1, 1) + timedelta(0, n * 9001),
    ),
    "clock": ("hh:mm:ss", lambda n: n * 3001 / 86_400),
    "clock or dash": ("h:mm\\ AM/PM", lambda n: "-" if n == 5 else n / 48),
    "elapsed": ("[h]:mm:ss", lambda n: "-" if n == 7 else n / 8),
    "doubled": ("General", lambda n: f"=A{n}*2"),
    "as share": ("0%", lambda n: f"=A{n}/100"),
    "joined": ("General", lambda n: f'="k"&MOD(A{n},3)'),
    "sometimes": ("General", lambda n: f'=IF(A{n}>9,A{n},"")'),
    "failing": ("General", lambda n: {3: "=1/0", 6: "=SUMM(A2)", 9: "=NA()"}.get(n, f"=A{n}+1")),
    "gaps": ("0.000", lambda n: None if n % 5 == 0 else n * 1.125),
}


def convert(paths, target, folder):
    profile = (folder.parent / "profile").as_uri()
    command = ["soffice", f"-env:UserInstallation={profile}", "--headless", "--convert-to", target]
    subprocess.run([*command, "--outdir", folder, *paths], check=True, capture_output=True)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Two workbooks that LibreOffice has calculated, and saved in every format."""
    source = tmp_path_factory.mktemp("source")
    for name in ("from1900", "from1904"):
        book = openpyxl.Workbook()
        if name == "from1904":
            book.epoch = CALENDAR_MAC_1904
        book.active.title = "Q1 & Q2"
        book.active.append(list(COLUMNS))
        for row in range(2, N_ROWS + 2):
            for column, (code, value) in enumerate(COLUMNS.values(), 1):
                book.active.cell(row, column, value(row)).number_format = code
        book.save(source / f"{name}.xlsx")
    folder = tmp_path_factory.mktemp("saved")
    for target in [*SUFFIXES, AS_SHOWN_IN_UTF8]:
        convert(list(source.iterdir()), target, folder)
    return folder


def read(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return read_table(path)


@pytest.mark.parametrize("name", BOOKS)
def test_a_workbook_gives_the_table_that_its_csv_export_gives(saved, name):
    table = read(saved / name)
    export = read((saved / name).with_suffix(".csv"))
    assert table.shape == export.shape == (N_ROWS, len(COLUMNS))
    if name.endswith(".ods"):
        # In the General format, LibreOffice stores TRUE in ods as the number 1, and so it is read.
        export = export.with_columns(export["truth"].cast(int))
    for column in COLUMNS:
        assert_series_equal(table[column], export[column], check_exact=True)


@pytest.mark.parametrize("name", BOOKS)
def test_each_cell_has_the_value_that_openpyxl_reads(saved, name):
    path = saved / name
    reference_path = path if path.suffix == ".xlsm" else path.with_suffix(".xlsx")
    reference = openpyxl.load_workbook(reference_path, data_only=True)
    sheet = _open_workbook(path.read_bytes()).sheet("Q1 & Q2")
    cells = {
        (cell["row"], cell["column"] + 1): cell
        for cell in sheet.cells.iter_rows(named=True)
        if cell["number"] is not None or cell["text"] is not None
    }
    expected = [cell for row in reference.active for cell in row if cell.value is not None]
    assert set(cells) == {(cell.row, cell.column) for cell in expected}
    epoch = {"epoch": CALENDAR_MAC_1904} if sheet.counts_from_1904 else {}
    for cell in expected:
        ours = cells[cell.row, cell.column]
        if cell.data_type == "e":
            assert ours["kind"] == "error", cell
        elif isinstance(cell.value, str):
            assert ours["text"] == cell.value, cell
        else:
            number = to_excel(cell.value, **epoch) if cell.is_date else float(cell.value)
            assert ours["number"] == pytest.approx(number, rel=1e-12, abs=0), cell


def test_output_shows_in_libreoffice_as_the_input_did(saved, tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    outputs = [folder / f"{name.replace('.', '-')}.xlsx" for name in BOOKS]
    for name, output in zip(BOOKS, outputs, strict=True):
        with pytest.raises(SystemExit, match=r"^0$"):
            main(["fill", str(saved / name), "-t", "gaps", "--plain", "-o", str(output)])
    convert(outputs, AS_SHOWN_IN_UTF8, folder)
    for name, output in zip(BOOKS, outputs, strict=True):
        assert openpyxl.load_workbook(output).sheetnames == ["Q1 & Q2"]
        before, after = (
            list(csv.DictReader(path.with_suffix(".csv").open(encoding="utf-8", newline="")))
            for path in (saved / name, output)
        )
        for old, new in zip(before, after, strict=True):
            kept = {key: text for key, text in old.items() if text and not text.startswith("#")}
            if name.endswith(".ods"):
                kept["truth"] = {"TRUE": "1", "FALSE": "0"}[old["truth"]]
            assert {key: new[key] for key in kept} == kept, name
            assert len(new["gaps"].partition(".")[2]) == 3
