import pytest

from kstarnn._columns.messages import TableError
from kstarnn._workflow.conditions import parse_condition


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year>=2020", [("year", ">=", ["2020"])]),
        (" living area < -1.5e3 ", [("living area", "<", ["-1.5e3"])]),
        ("price <= $1,200", [("price", "<=", ["$1,200"])]),
        ("town == King's Lynn", [("town", "in", ["King's Lynn"])]),
        ("town != ''", [("town", "not in", [""])]),
        ("`a>b` = 'Tyne and Wear'", [("a>b", "in", ["Tyne and Wear"])]),
        ("built in > 3", [("built in", ">", ["3"])]),
        ('t NOT IN (St Ives, "a, b",c)', [("t", "not in", ["St Ives", "a, b", "c"])]),
        (
            "a > 1 and b in (x) AND c = Sandy",
            [("a", ">", ["1"]), ("b", "in", ["x"]), ("c", "in", ["Sandy"])],
        ),
    ],
)
def test_a_condition_is_split_into_comparisons(text, expected):
    assert parse_condition(text) == expected


@pytest.mark.parametrize(
    "text",
    ["", "year", "year >", "> 3", "1 < a < 3", "a => 1", "a = 1 or b = 2", "a in ()", "print(1)"],
)
def test_anything_else_is_refused(text):
    with pytest.raises(TableError, match="Cannot read the condition"):
        parse_condition(text)
