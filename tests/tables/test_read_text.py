"""Text files, saved in many ways, against the one table that they all hold."""

import csv
import gzip
import io
from datetime import date

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from kstarnn._tables import source
from kstarnn._tables.read import open_table, read_table
from kstarnn._tables.table import ReadOptions, Request

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = """town,size,sold,price
Zürich,71.5,2024-01-31,1200
São Paulo,80.25,2024-02-01,950
Zürich,,2024-03-15,13400
Oslo,55.0,2023-12-24,700
Oslo,62.5,2023-11-02,815
"""
EXPECTED = pl.DataFrame(
    {
        "town": ["Zürich", "São Paulo", "Zürich", "Oslo", "Oslo"],
        "size": [71.5, 80.25, None, 55.0, 62.5],
        "sold": [
            date(2024, 1, 31),
            date(2024, 2, 1),
            date(2024, 3, 15),
            date(2023, 12, 24),
            date(2023, 11, 2),
        ],
        "price": [1200, 950, 13400, 700, 815],
    }
)
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table [1].csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces around quotes": CLEAN.replace("Oslo,", ' "Oslo" , '),
    "combining accents": CLEAN.replace("ü", "u\u0308"),
    "no-break space": CLEAN.replace("o P", "o\u00a0P"),
    "letter case": CLEAN.replace("Oslo,62", "oslo,62"),
    "comments": "# exported by us, on Monday, at noon, sharp\n# two\n" + CLEAN + "# end\n",
    "comment between rows": CLEAN.replace("Oslo,55", "# checked\nOslo,55"),
    "header as a comment": "# " + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": "\n" + CLEAN.replace("\nOslo", "\n,,,\n \nOslo") + ",,,\n\n",
    "empty columns": "".join(f",{x.replace(',', ',,', 1)},\n" for x in CLEAN.splitlines()),
    "aligned": CLEAN.replace(",,", ",?,").replace(",", "   "),
    "aligned with quotes": CLEAN.replace(",,", ",NA,")
    .replace(",", " ")
    .replace("São Paulo", '"São Paulo"'),
    **{f"missing {x}": CLEAN.replace(",,", f",{x},") for x in ["?", "NA", "n/a", "NaN", "-"]},
}
SAME_WITH_A_NOTE = {
    "cp1252": (CLEAN.encode("cp1252"), "read as cp1252"),
    "one pasted byte": (CLEAN.encode().replace("ã".encode(), b"\xe3"), "read as cp1252"),
    "title": ("Sales, 2024\n\n" + CLEAN, "from line 1"),
    "padded title": ("Sales,,,\n,,,\n" + CLEAN, "from line 1"),
    "export details": ("Exported,2024-05-01\nRows,5\n" + CLEAN, "2 lines above"),
    "group names": ("Where,What,What,What\n" + CLEAN, "from line 1"),
    "units": (f"{HEADER}\n,m²,,EUR\n{BODY}", "from line 2"),
    "total": (CLEAN + "Total,269.25,,17065\n", "from line 7"),
    "footnote": (CLEAN + "\nSource: the land registry\n", "from line 8"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_as_the_clean_file(read, content):
    assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(("content", "note"), SAME_WITH_A_NOTE.values(), ids=SAME_WITH_A_NOTE)
def test_same_with_a_note(read, content, note):
    with pytest.warns(UserWarning, match=note):
        assert_frame_equal(read(content), EXPECTED)


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert_frame_equal(read_table("-"), EXPECTED)


@pytest.mark.parametrize(
    ("towns", "page"),
    [(["Москва", "Казань", "Самара"], "cp1251"), (["東京", "大阪", "さいたま"], "cp932")],
)
def test_other_code_pages(read, towns, page):
    text = "town,n\n" + "".join(f"{town},1\n" for town in towns * 5)
    with pytest.warns(UserWarning, match=page):
        assert read(text.encode(page))["town"].to_list() == towns * 5


def test_named_encoding(read):
    assert read("a,b\nŁódź,1\n".encode("cp1250"), encoding="cp1250")["a"][0] == "Łódź"


@pytest.mark.parametrize(
    ("content", "names", "rows"),
    [
        (BODY, ["column_1", "column_2", "column_3", "column_4"], 5),
        ("1,2,3\n4,5,6\n7,8,9\n", ["column_1", "column_2", "column_3"], 3),
        ("1,,,\n4,5,6,1\n7,8,9,2\n", ["column_1", "column_2", "column_3", "column_4"], 3),
        ("#f00,1\n#0f0,2\n#00f,3\n", ["column_1", "column_2"], 3),
        ("y,n\nn,n\ny,y\nn,y\n", ["column_1", "column_2"], 4),
        ("vote,party\ny,left\nn,left\ny,right\n", ["vote", "party"], 3),
        ("name,town\nAda,Oslo\nBo,Rome\nCy,Bern\n", ["name", "town"], 3),
        ("0,1,2\n.5,.1,.7\n.2,.3,.9\n", ["0", "1", "2"], 2),
        ("0,1,2,y\n.5,.1,.7,1\n.2,.3,.9,0\n", ["0", "1", "2", "y"], 2),
        ("land,2019,2020,2021\nA,5,3,8\nB,1,9,2\n", ["land", "2019", "2020", "2021"], 2),
        ("land,2019,2020\nA,5.5,3.1\nB,1.2,9.9\nC,2.5,1.5\n", ["land", "2019", "2020"], 3),
        (",y\n0,1.5\n1,2.5\n", ["column_1", "y"], 2),
        ('"a" "b"\n"1" 5 6\n"2" 7 8\n', ["column_1", "a", "b"], 2),
        ("# x y\n1 2\n3 4\n", ["x", "y"], 2),
        ("#,name\n1,a\n2,b\n", ["#", "name"], 2),
        ("# of rooms,y\n1,5\n2,7\n", ["# of rooms", "y"], 2),
        ("a,a,a_2,a\n1,2,3,4\n", ["a", "a_3", "a_2", "a_4"], 1),
        ('"two\nlines",^b.*$,*\n1,2,3\n', ["two lines", "[^b.*$]", "[*]"], 1),
        ("town\nNew York\nSan Jose\nLos Angeles\n", ["town"], 3),
        ("x\n1\n2\n", ["x"], 2),
        ("x  y\n1,5  2,5\n3,5  4,5\n", ["x", "y"], 2),
        ("1,5;2,5\n3,5;4,5\n", ["column_1", "column_2"], 2),
        ("tags,n\na;b,1\nc;d,2\n", ["tags", "n"], 2),
        ("a,b\n", ["a", "b"], 0),
        ("brand,n\nTotal,1\nShell,2\nTotal,3\n", ["brand", "n"], 3),
    ],
)
def test_header(read, content, names, rows):
    frame = read(content)
    assert (frame.columns, len(frame)) == (names, rows)


def test_metadata_above_a_narrow_table(read):
    with pytest.warns(UserWarning, match="2 lines above"):
        frame = read("Station,North\nRows,3\n\nx,y\n1,2\n3,4\n5,6\n")
    assert frame.to_dict(as_series=False) == {"x": [1, 3, 5], "y": [2, 4, 6]}


def test_a_stray_word_in_the_first_row_is_not_a_header(read):
    with pytest.warns(UserWarning, match="'oops' on line 1"):
        assert len(read("7,oops,3,9\n1,2,3,4\n5,6,7,8\n9,1,2,3\n")) == 4


def test_header_option(read):
    assert read("5,3\n1,2\n", header=1).columns == ["5", "3"]
    assert read("a,b\nc,d\n", header=0).rows() == [("a", "b"), ("c", "d")]


def test_inch_marks_are_not_quotes(read):
    assert read('part,n\npipe 5",1\npipe 6",2\n')["part"].to_list() == ['pipe 5"', 'pipe 6"']


def test_short_lines_end_in_blanks(read):
    with pytest.warns(UserWarning, match="Line 3 has 2 cells, not 3"):
        assert read("a,b,c\n1,2,3\n4,5\n6,7,8\n")["c"].to_list() == [3, None, 8]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (" \n,,\n", {}, "empty"),
        ("a,b\n1,2\n3,4,5\n6,7\n", {}, "Line 3 has a value outside"),
        ('a,b\n1,2\n"3,4\n6,7\n', {}, "Line 3 opens a quote"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", {}, "Line 3 has 2 cells"),
        (bytes(range(256)) * 4, {}, "not a table"),
        (gzip.compress(CLEAN.encode())[:-20], {}, "cut off"),
        (CLEAN, {"encoding": "klingon"}, "Unknown encoding"),
        (CLEAN, {"encoding": "ascii"}, "not valid ascii"),
        (CLEAN, {"separator": "ab"}, "one character"),
        (CLEAN, {"header": 40}, "Line 40"),
        (CLEAN, {"decimal": "dot"}, "'point' or 'comma'"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_limits(read):
    with pytest.raises(ValueError, match="20,001 columns"):
        read("1," * 20_000 + "1\n")
    with pytest.raises(ValueError, match="A line is longer"):
        read(b"a" * (source.MAX_LINE + source.BLOCK))
    with pytest.raises(ValueError, match="unpacks to more than"):
        read(gzip.compress(b"\n" * 2**20) * 80)


CELLS = st.text('ab1 ,;"\n#é', min_size=1, max_size=6).map(lambda text: f"x{text}x")


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=30), st.integers(5, 80))
def test_cells_and_lines_survive_any_block_size(tmp_path_factory, rows, block):
    text, lines = io.StringIO(), []
    for row in [("p", "q"), *rows]:
        lines.append(text.getvalue().count("\n") + 1)
        csv.writer(text).writerow(row)
    path = tmp_path_factory.mktemp("blocks") / "t.csv"
    path.write_bytes(text.getvalue().encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "BLOCK", block)
        with open_table(path, Request(ReadOptions(header=1), print)) as table:
            batch = table.gather()
    assert batch.cells.rows() == rows
    assert batch.lines.to_list() == lines[1:]
