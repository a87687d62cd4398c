import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def raw():
    """Every column follows from `step`, so each hidden cell has one right value."""
    step = np.arange(120) % 4
    days = pd.Timestamp("2024-03-01") + pd.to_timedelta(step * 20, "D")
    columns = {
        "step": step.astype(float),
        "single": step.astype("float32"),
        "count": pd.array(step * 10, "Int64"),
        "word": np.array(["north", "south", "east", "west"])[step],
        "level": pd.Categorical(step + 1, [4, 3, 2, 1], ordered=True),
        "bin": pd.cut(step, 2),
        "flag": pd.array(step > 1, "boolean"),
        "object_flag": np.array((step > 0).tolist(), object),
        "day": days,
        "zoned": days.tz_localize("Europe/Paris"),
        "month": days.to_period("M"),
        "wait": pd.to_timedelta(step, "h"),
        "date": days.date,
        "clock": [dt.time(8 + int(one), 30) for one in step],
        "date_text": days.strftime("%d %b %Y"),
        "price_text": [f"${1000 * one + 1200:,}" for one in step],
        "decimal": [Decimal(int(one)) / 4 for one in step],
    }
    return pd.DataFrame(columns).set_axis([f"r{at}" for at in range(len(step))])


@pytest.fixture
def holed(raw):
    """The same, with one gap in each column."""
    return raw.mask(np.eye(*raw.shape, dtype=bool))
