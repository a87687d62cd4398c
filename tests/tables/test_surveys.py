"""Extra header lines, and cells that have spilled past the header."""

import pytest

import kstarnn

ANSWERS = [f"{700 + row},{'Yes' if row % 2 else 'No'},{'ab'[row % 3 > 0]},x" for row in range(30)]
IMPORT_IDS = ",".join(f'"{{""ImportId"":""QID{number}""}}"' for number in range(4))


def read(tmp_path, lines, **options):
    path = tmp_path / "survey.csv"
    path.write_text("\n".join(lines) + "\n")
    return kstarnn.read_table(path, **options)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (["ID,Cycle?,Car?,Why?", ",Response,Response,Open-Ended Response"], None),
        (["ID,Cycle?,Own?,", ",Response,Car,Van"], ["ID", "Cycle?", "Own?: Car", "Own?: Van"]),
        (["ID,Q1,Q2,Q3", "Response ID,Do you cycle?,Which?,Why?", IMPORT_IDS], None),
        (["ID,Q1,Q2,Q3", "Response ID,Do you cycle?,Which?,Why?"], None),
    ],
)
def test_extra_header_lines_are_not_respondents(tmp_path, header, names):
    with pytest.warns(kstarnn.DataWarning, match="Skipped"):
        table = read(tmp_path, header + ANSWERS)
    assert table.columns == (names or header[0].split(","))
    assert table["ID"].to_list() == list(range(700, 730))


def test_an_unusual_first_respondent_is_kept(tmp_path):
    assert len(read(tmp_path, ["ID,Q1,Q2,Q3", ",Maybe,c,x", *ANSWERS])) == 31


def test_values_past_the_last_name_draw_a_note(tmp_path):
    with pytest.warns(kstarnn.DataWarning, match="Line 3 has values past the last named column"):
        read(tmp_path, ["flow,heat,", "3,20,", "3,5,21", "4,22,", "5,23,"])
