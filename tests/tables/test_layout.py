"""Finding the table among totals, notes, other tables and fixed columns."""

import warnings

import pytest

from kstarnn import read_table
from kstarnn._tables import source

SHOPS = "shop,area,sales\nA,5,10\nB,6,25\nC,4,7\n"
ROWS = [("A", 5, 10), ("B", 6, 25), ("C", 4, 7)]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            frame = read_table(tmp_path / "t", **options)
        return frame, " ".join(str(note.message) for note in notes)

    return read


@pytest.mark.parametrize(
    ("below", "note"),
    [
        ("Total,15,42\n", "totals or averages, from line 5"),
        ("Gesamt:,,42\n", "totals or averages"),
        ("Total,5,42\n", "totals or averages"),
        (",15,42\n", "totals or averages"),
        ("All shops,15,42\n", "totals or averages"),
        ("\nTotal,14,30\n", "totals or averages"),
        ("\nMin,4,7\nMax,6,25\n", "2 lines of notes"),
        ("Source: our books,,\n", "notes below the data, from line 5"),
        ("\n" + "A remark on the data\n" * 70, "70 lines of notes"),
        ("\n" * 30 + ",,5\n", "from line 35"),
        ("\nname,job,town\nAnn,cook,Rome\nBo,vet,Oslo\n", "--header 6"),
        ("Total,,\n", "totals or averages"),
        ("Average,5,14\n", "totals or averages"),
        ("\nSum,15,42\nMean,5.0,14.0\nMedian,5,10\nMin,4,7\nMax,6,25\n", "5 lines of totals"),
        ("Total,15,42\n\nSource: our books\n", "notes below the data, from line 7"),
        ("\nNotes\n* provisional\n,checked by,HR\n", "3 lines of notes"),
        ("\nUpdated:,2024-05-01,\n", "1 line of notes"),
        ("\nregion,staff,cost\nNorth,40,900\nSouth,50,800\n", "--header 6"),
        ("\nStaff by region\nregion,staff\nNorth,40\nSouth,50\n", "--header 7"),
        ("\nyear,who,what,why\n" + "2020,a,b,c\n" * 30, "--header 6"),
        ("\nshop,area,sales\nA,1,1\n", "--header 6"),
        ("shop,area,sales\n", "repeat of the header, from line 5"),
    ],
)
def test_what_lies_below_the_table_is_skipped_and_named(read, below, note):
    frame, messages = read(SHOPS + below)
    assert (frame.columns, frame.rows()) == (["shop", "area", "sales"], ROWS)
    assert note in messages


@pytest.mark.parametrize(
    "below",
    [
        "Total,3,12\n",
        "Total Wine,3,12\n",
        "Max,6,25\n",
        "\nD,1,2\n",
        "\nD,,\nE,1,2\n",
        "Mean,9,90\n",
    ],
)
def test_data_that_resembles_a_note_or_total_is_kept(read, below):
    frame, messages = read(SHOPS + below)
    assert (len(frame), messages) == (3 + len(below.strip().splitlines()), "")


def test_a_total_that_does_not_add_up_stays_with_a_note(read):
    frame, messages = read(SHOPS + "Total,20,60\n")
    assert len(frame) == 4
    assert "not the sum" in messages


@pytest.mark.parametrize(
    ("lines", "sales"),
    [
        ("N,A,10 N,B,20 ,,30 S,C,5 S,D,7 ,,12", [10, 20, 5, 7]),
        ("N,A,10 N,B,20 N,All,30 S,C,5 S,D,7 S,All,12 All,All,42", [10, 20, 5, 7]),
        ("Total,,60 N,A,10 N,B,20 S,C,30", [10, 20, 30]),
        ("a,Good,4 b,Poor,6 c,Average,5 d,Good,9", [4, 6, 5, 9]),
        ("a,Good,4 a,Poor,6 a,Average,5 b,Average,9 c,Average,1", [4, 6, 5, 9, 1]),
    ],
)
def test_arithmetic_tells_totals_from_data(read, lines, sales):
    frame, messages = read("\n".join(["group,kind,sales", *lines.split()]))
    assert frame["sales"].to_list() == sales
    assert ("totals" in messages) == (len(sales) < len(lines.split()))


def test_options_bring_back_what_was_skipped(read):
    assert len(read(SHOPS + "Total,15,42\n", literal="Total")[0]) == 4
    assert read(SHOPS + "\nregion,staff\nNorth,40\nSouth,50\n", header=6)[0].shape == (2, 2)


@pytest.mark.parametrize("block", [2000, 2**21])
def test_nested_subtotals_in_any_number_of_batches(read, monkeypatch, block):
    monkeypatch.setattr(source, "BLOCK", block)
    lines = ["region;town;sales"]
    sales = []
    for region in range(20):
        for town in range(3):
            sales += [(region + 1) * (town + 2) * 10.5 + shop for shop in range(9)]
            lines += [f"R{region};T{town};{sale}" for sale in sales[-9:]]
            lines.append(f";Subtotal;{sum(sales[-9:])}")
        lines.append(f"Total R{region};;{sum(sales[-27:])}")
    frame, messages = read("\n".join([*lines, f"Grand Total;;{sum(sales)}"]).replace(".", ","))
    assert frame["sales"].to_list() == sales
    assert "81 lines" in messages


def test_a_table_to_the_right_is_named(read):
    text = "shop,sales,,region,staff\nA,1,,North,4\nB,2,,South,5\nC,4,,,\n"
    frame, messages = read(text)
    assert frame.rows() == [("A", 1), ("B", 2), ("C", 4)]
    assert "region staff" in messages
    assert read(text, header=1)[0].width == 4


@pytest.mark.parametrize(
    ("text", "names", "rows"),
    [
        ("shop,staff\nAlder,closed\nBirch,4\nCedar,7\nDale,9\n", ["shop", "staff"], 4),
        ("shop,a,b\nAlder,two,large\nBirch,4,5\nCedar,7,6\nDale,9,7\n", ["shop", "a", "b"], 4),
        ("shop,a,b\nname,kg,m\nBirch,4,5\nCedar,7,6\nDale,9,7\n", ["shop", "a", "b"], 3),
        ("id,2023,,2024,\n,a,b,c,d\nA,1,2,3,4\nB,5,6,7,9\nC,1,1,2,2\n", ["id", *"abcd"], 3),
        ("shop,n\nA,1\nB,2\nC,4\n\nx,y,z\n1,2,3\n4,5,6\n", ["shop", "n"], 3),
        ("a,b\nunknown,unknown\n1,2\n3,4\n5,6\n", ["a", "b"], 4),
        ("name,mark,mark\nAnn,absent,5\nBo,1,2\nCy,3,4\nDi,5,6\n", ["name", "mark", "mark_2"], 4),
        (",x,,x\n1,a,1.5,p\n2,b,2.5,q\n", ["column_1", "x", "column_3", "x_2"], 2),
        ("name,pet,pet\nAnn,cat,dog\nBo,eel,fox\nCy,gnu,hen\n", ["name", "pet", "pet_2"], 3),
        ("x,y\n\n1,2\n\n3,4\n\n5,6\n\n7,8\n", ["x", "y"], 4),
        ("shop,n\nA,1\nB,2\nC,3\n\nD,unknown\nE,5\n", ["shop", "n"], 5),
        ("Site,North\nLat,52\nLon,13\n\nx,y,z\n1,2,3\n4,5,6\n", ["x", "y", "z"], 2),
        ("shop,n\nA,1\nB,2\nC,3\n\nregion,staff\nN,4\nS,5\n", ["shop", "n"], 3),
    ],
)
def test_the_header_and_the_first_row(read, text, names, rows):
    frame, _ = read(text)
    assert (frame.columns, len(frame)) == (names, rows)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (
            "Ann Berg    north   A-12\nTom Frost   south   B-40\nEva Novak   east    C-77\n",
            [
                ("Ann Berg", "north", "A-12"),
                ("Tom Frost", "south", "B-40"),
                ("Eva Novak", "east", "C-77"),
            ],
        ),
        (
            "name       age   pay\nAnn Berg    50   900\nBo               1200\nCy          33\n",
            [("Ann Berg", 50, 900), ("Bo", None, 1200), ("Cy", 33, None)],
        ),
        (
            "Staff report\n\nname      town   pay\nAnn Berg  Rome     9\nBo                12\n",
            [("Ann Berg", "Rome", 9), ("Bo", None, 12)],
        ),
        (
            "id name       x\n 1 Ann Berg   1.5\n10 Cy de Li   3.5\n",
            [(1, "Ann Berg", 1.5), (10, "Cy de Li", 3.5)],
        ),
        (
            "NAME           STATE\nJohn Smith     WA\nMary Hartford  CA\n",
            [("John Smith", "WA"), ("Mary Hartford", "CA")],
        ),
        (
            "name        age   pay\nBerg, Ann    50   900\nIto, Bo      41   120\n",
            [("Berg, Ann", 50, 900), ("Ito, Bo", 41, 120)],
        ),
    ],
)
def test_fixed_width(read, text, rows):
    assert read(text)[0].rows() == rows


def test_fixed_width_that_cannot_be_split_is_reported(read):
    assert "fixed-width" in read("001ALDER00420\n002BIRCH00310\n003CEDAR01100\n")[1]
    with pytest.raises(ValueError, match="Line 402 does not keep to the fixed columns"):
        read("name   n\n" + "Ann    1\nBo      \n" * 200 + "Bartholomew 2\n")
