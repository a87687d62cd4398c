import numpy as np
import polars as pl
import pytest

from kstarnn._workflow.evaluation.date_importance import split_changes


def test_each_part_gets_its_share_of_the_variance():
    days = np.random.default_rng(0).integers(1461, size=4000)
    dates = np.datetime64("2020-01-01") + days
    parts = {
        "trend": days / 400,
        "season": 2 * np.sin(2 * np.pi * days / 365.25),
        "weekday": 2.0 * np.is_busday(dates),
    }
    shares = split_changes(pl.Series(dates).cast(pl.Datetime), sum(parts.values())[:, None])
    total = sum(part.var() for part in parts.values())
    expected = {name: part.var() / total for name, part in parts.items()}
    assert shares == pytest.approx(expected | {"other": 0}, abs=0.03)
