import polars as pl
import pytest

from kstarnn._columns.kinds import ColumnSpec
from kstarnn._workflow.roles import choose_task, reason_to_exclude


@pytest.mark.parametrize(
    ("values", "asked", "task"),
    [
        (["a", "b"] * 20, None, "classification"),
        ([0.0, 1.0] * 20, None, "classification"),
        ([0.0, 1.0] * 20, "regression", "regression"),
        ([100.0, 250.0, 900.0] * 20, None, "regression"),
        ([0.5, 1.5] * 20, None, "regression"),
        ([float(x) for x in range(30)] * 2, None, "regression"),
    ],
)
def test_task(values, asked, task):
    assert choose_task(pl.Series("y", values), asked)[0] == task


@pytest.mark.parametrize(
    ("name", "values", "left_out"),
    [
        ("n", range(1, 41), True),
        ("customer_id", range(1000, 5000, 100), True),
        ("salary", range(1000, 5000, 100), False),
        ("id", [1, 2] * 20, False),
    ],
)
def test_identifiers(name, values, left_out):
    values = pl.Series(values).cast(pl.Float64)
    assert (
        bool(reason_to_exclude(ColumnSpec(name, "number"), values, kind_was_given=False))
        == left_out
    )
