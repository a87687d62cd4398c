"""Cells as Excel and other programs spell them in the file, and files that must be refused."""

import struct
import warnings
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

import pytest
import xlsxwriter

from kstarnn import read_table
from kstarnn._tables.formats.workbook.values_only import ValuesOnly

SAMPLES = Path(__file__).parent / "samples"
SPREADSHEET = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
OPEN_DOCUMENT = "urn:oasis:names:tc:opendocument:xmlns"
ERRORS = ["#NAME?", "#SPILL!", "#CALC!", "#GETTING_DATA", "#BLOCKED!", "#N/A", "#DIV/0!"]


def read_x(path):
    """Return the column `x`, and the notes."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        values = read_table(path)["x"].to_list()
    return values, " ".join(str(note.message) for note in notes)


def replace_parts(path, replacements):
    """Rewrite an archive with some parts replaced, or removed where the new content is None."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()} | replacements
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            if content is not None:
                archive.writestr(name, content)
    return path


@pytest.fixture
def formatted(tmp_path):
    """Save numbers under one format, which is then the workbook's style 1."""

    def save(numbers, code, **options):
        with xlsxwriter.Workbook(tmp_path / "t.xlsx", options) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["shop", "x"])
            sheet.write_column(1, 0, [f"shop {letter}" for letter in "abcdefgh"[: len(numbers)]])
            sheet.write_column(1, 1, numbers, book.add_format({"num_format": code}))
        return tmp_path / "t.xlsx"

    return save


@pytest.fixture
def xlsx(formatted):
    """Save a column of `c` elements. Neither they nor their rows give a position."""

    def save(cells, code="0%"):
        def text(word):
            return f'<c t="inlineStr"><is><t>{word}</t></is></c>'

        rows = [text("shop") + text("x"), *(text("Ayr") + cell for cell in cells)]
        body = "".join(f"<row>{row}</row>" for row in rows)
        sheet = f'<worksheet xmlns="{SPREADSHEET}"><sheetData>{body}</sheetData></worksheet>'
        return replace_parts(formatted([1], code), {"xl/worksheets/sheet1.xml": sheet})

    return save


@pytest.fixture
def ods(tmp_path):
    """Save a column of cells, each given as its attributes and its text."""

    def save(cells, styles="", row_attributes=""):
        def cell(attributes, text):
            paragraph = "" if text is None else f"<text:p>{text}</text:p>"
            return f"<table:table-cell {attributes}>{paragraph}</table:table-cell>"

        word = 'office:value-type="string"'
        body = f"<table:table-row>{cell(word, 'shop')}{cell(word, 'x')}</table:table-row>"
        for one in cells:
            row = cell(word, "Ayr") + cell(*one)
            body += f"<table:table-row {row_attributes}>{row}</table:table-row>"
        prefixes = {name: name for name in ("office", "table", "text", "style")}
        namespaces = " ".join(
            f'xmlns:{prefix}="{OPEN_DOCUMENT}:{name}:1.0"'
            for prefix, name in (prefixes | {"number": "datastyle"}).items()
        )
        with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
            archive.writestr(
                "content.xml",
                f"<office:document-content {namespaces}><office:automatic-styles>{styles}"
                "</office:automatic-styles><office:body><office:spreadsheet>"
                f'<table:table table:name="S">{body}</table:table>'
                "</office:spreadsheet></office:body></office:document-content>",
            )
        return tmp_path / "t.ods"

    return save


def ods_number(value, text=None, attributes=""):
    return f'office:value-type="float" office:value="{value}" {attributes}', text or value


@pytest.mark.parametrize(
    "formula",
    [
        '<f t="shared" si="0"/>',
        '<f t="shared" si="0"></f>',
        '<f t="array" ref="B2">A2</f>',
        '<f t="dataTable" ref="B2:B4" r1="A1"/>',
        '<f>IF(A2&gt;1,"v>",<![CDATA["</c>"]]>)</f><!-- <v>9</v> -->',
    ],
)
def test_a_formula_of_any_kind_keeps_its_result_and_its_format(xlsx, formula):
    cells = [f'<c s="1">{formula}<v>{share}</v></c>' for share in (0.6, 0, 0.12)]
    assert read_x(xlsx(cells)) == ([60, 0, 12], "")


def test_only_a_formula_without_a_result_is_reported(xlsx):
    cells = ['<c><f t="shared" si="0"/></c>', '<c t="str"><f>""</f><v/></c>', "<c><v>4</v></c>"]
    values, notes = read_x(xlsx(["<c><f>1+2</f><v>3</v></c>", *cells]))
    assert values == [3, None, None, 4]
    assert "1 formula never calculated, from B3" in notes


@pytest.mark.parametrize("error", ERRORS)
def test_every_error_is_missing_and_named(xlsx, ods, error):
    numbers = ["<c><v>1.5</v></c>", "<c><v>7</v></c>"]
    paths = [xlsx([*numbers, f'<c t="e" vm="1"><f>A1</f><v>{error}</v></c>'])]
    if error != "#GETTING_DATA":  # Only Excel has it.
        failed = ods_number(0, error, 'table:formula="of:=A1"')
        paths.append(ods([ods_number(1.5), ods_number(7), failed]))
    for path in paths:
        values, notes = read_x(path)
        assert values == [1.5, 7, None]
        assert f"'{error}' in B4" in notes


def test_a_name_error_in_xls(tmp_path):
    # In the record of a formula's result, 2 marks an error, 0x07 is #DIV/0! and 0x1D is #NAME?.
    data = (SAMPLES / "shown.xls").read_bytes()
    division, name = (bytes([2, 0, code, 0, 0, 0, 255, 255]) for code in (0x07, 0x1D))
    assert data.count(division) == 1
    (tmp_path / "t.xls").write_bytes(data.replace(division, name))
    with pytest.warns(UserWarning, match=r"'#NAME\?' in F3"):
        assert read_table(tmp_path / "t.xls")["n"].to_list() == [1, None, 3]


def test_the_reader_of_xlsb_keeps_digits_and_text_beside_an_error(xlsx):
    """No free program writes xlsb, so its reader is given xlsx, which fastexcel treats alike."""
    cells = ['<c t="e"><v>#NAME?</v></c>', "<c><v>1e-12</v></c>", '<c t="str"><v>007</v></c>']
    sheet = ValuesOnly(xlsx(cells).read_bytes()).sheet("Sheet1")
    assert sheet.cells.filter(column=1)["row", "number", "text"].rows() == [
        (1, None, "x"),
        (3, 1e-12, None),
        (4, None, "007"),
    ]


def test_text_in_runs_is_joined_without_its_phonetic_guide(xlsx):
    runs = '<r><t>東</t></r><r><rPr/><t>京</t></r><rPh sb="0" eb="2"><t>トウキョウ</t></rPh>'
    texts = [runs, "<t>a_x000D_b</t>", "<t>_x005F_x0041_</t>"]
    cells = [f'<c t="inlineStr"><is>{text}</is></c>' for text in texts]
    assert read_x(xlsx(cells))[0] == ["東京", "a b", "_x0041_"]


@pytest.mark.parametrize("style", [0, 1])
def test_dates_stored_as_text(xlsx, style):
    stored = ["2024-03-31T08:30:00", "1850-01-02T00:00:00"]
    cells = [f'<c t="d" s="{style}"><v>{text}</v></c>' for text in stored]
    assert read_x(xlsx(cells, "d/m/yy"))[0] == [datetime(2024, 3, 31, 8, 30), datetime(1850, 1, 2)]


@pytest.mark.parametrize("code", [14, 30, 36, 50, 58, 71, 74, 81, '[$-411]ggge"年"m"月"d"日"'])
@pytest.mark.parametrize("from_1904", [False, True])
def test_regional_dates_in_either_calendar(formatted, code, from_1904):
    days = [date(2024, 3, 31), date(1999, 12, 1)]
    assert read_x(formatted(days, code, date_1904=from_1904)) == (days, "")


@pytest.mark.parametrize(
    ("code", "numbers", "expected"),
    [
        (67, [0.25, 0.5], [25, 50]),
        (34, [0.25, 0.5], [time(6), time(12)]),
        (75, [0.25, 0.5], [time(6), time(12)]),
        (79, [1.5, 0.25], [timedelta(hours=36), timedelta(hours=6)]),
        ("[mm]:ss.00", [1.5, "-", 2], [timedelta(hours=36), None, timedelta(days=2)]),
        ("yyyy-mm-dd", [1, 59, 61], [date(1900, 1, 1), date(1900, 2, 28), date(1900, 3, 1)]),
        ("### ### ##0", [950, 1_234_567_890_123], [950, 1_234_567_890_123]),
        ("_-* #\\ ##0\\ _k_r_-;\\-* #\\ ##0", [950, 1_234_567], [950, 1_234_567]),
        ("000\\ 00", [1234, 98_765], ["012 34", "987 65"]),
        ('0.0 "days"', [1.5, 40], [1.5, 40]),
        ("General", [1.234, "2,5", 7], [1.234, 2.5, 7]),
    ],
)
def test_what_a_format_means(formatted, code, numbers, expected):
    assert read_x(formatted(numbers, code))[0] == expected


def test_ods_times_beside_a_dash_and_a_formula_without_a_result(ods):
    clock = 'office:value-type="time" office:time-value="PT{}H30M00S"'.format
    cells = [(clock(8), "8:30"), ('office:value-type="string"', "-"), (clock(17), "17:30")]
    values, notes = read_x(ods([*cells, ('table:formula="of:=B2"', None)]))
    assert values == [time(8, 30), None, time(17, 30), None]
    assert "1 formula never calculated, from B5" in notes


def test_an_ods_style_is_inherited_and_may_show_a_code(ods):
    styles = (
        '<number:number-style style:name="N"><number:text>ID-</number:text>'
        '<number:number number:min-integer-digits="4"/></number:number-style>'
        '<style:style style:name="base" style:data-style-name="N"/>'
        '<style:style style:name="ce1" style:parent-style-name="base"/>'
    )
    cells = [ods_number(n, attributes='table:style-name="ce1"') for n in (7, 1234)]
    path = ods(cells, styles, 'table:number-rows-repeated="2"')
    assert read_x(path)[0] == ["ID-0007", "ID-0007", "ID-1234", "ID-1234"]


def test_ods_repeats_are_refused_before_they_fill_the_memory(ods):
    wide = ods_number(1, attributes='table:number-columns-repeated="2000000000"')
    with pytest.raises(ValueError, match="past the limit"):
        read_table(ods([wide], row_attributes='table:number-rows-repeated="2000000000"'))


@pytest.mark.parametrize(
    ("replacements", "cause"),
    [
        ({"xl/worksheets/sheet1.xml": "<worksheet><sheetData>"}, "sheet1.xml' is not valid"),
        ({"xl/worksheets/sheet1.xml": None}, "sheet1.xml' is missing"),
        ({"xl/workbook.xml": None}, "workbook.xml' is missing"),
        ({"xl/styles.xml": "<a"}, "styles.xml' is not valid"),
        ({"xl/sharedStrings.xml": None}, "text that the file does not hold"),
        ({"xl/workbook.xml": "<document/>"}, "not a workbook"),
        ({"content.xml": "?", "META-INF/manifest.xml": "<m><encryption-data/></m>"}, "password"),
    ],
)
def test_a_refusal_names_its_cause(formatted, replacements, cause):
    with pytest.raises(ValueError, match=cause):
        read_table(replace_parts(formatted([1, 2], "0"), replacements))


def test_a_zipped_table_is_not_called_damaged(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", "a,b\n1,2\n")
    with pytest.raises(ValueError, match=r"not a workbook.*unpack it"):
        read_table(tmp_path / "t.zip")


def test_refusals_of_the_older_container_name_their_cause(tmp_path):
    data = (SAMPLES / "shown.xls").read_bytes()

    def with_stream_named(name):
        entry = data.index("Workbook".encode("utf-16-le"))
        encoded = (name + "\0").encode("utf-16-le")
        return data[:entry] + struct.pack("<64sH", encoded, len(encoded)) + data[entry + 66 :]

    # The record after the first becomes FILEPASS, which says that the rest is encrypted.
    second_record = data.index(b"\x09\x08\x10\x00\x00\x06\x05\x00") + 20
    files = {
        with_stream_named("EncryptedPackage"): "has a password",
        data[:second_record] + b"\x2f\x00" + data[second_record + 2 :]: "has a password",
        with_stream_named("WordDocument"): "not a workbook",
        data[: len(data) // 2]: "cut off",
    }
    for content, cause in files.items():
        (tmp_path / "t.xls").write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            read_table(tmp_path / "t.xls")
