import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from kstarnn._columns.standardize import Standardizer

TRAIN = {"x": [1.0, 3.0, None], "flat": [5.0, 5.0, 5.0], "c": ["b", "a", None]}


@pytest.mark.parametrize("frame", [pl.DataFrame, pd.DataFrame])
def test_by_hand_after_a_trip_through_json(frame):
    columns = json.loads(json.dumps(Standardizer().fit(frame(TRAIN)).columns_))
    queries = frame({"c": ["a", "new"], "flat": [5.0, 5.0], "x": [4.0, None]})
    encoded = Standardizer.from_columns(columns).transform(queries)
    np.testing.assert_allclose(encoded, [[2, 0, 1, 0], [0, 0, 0, 0]], atol=1e-12)


@pytest.mark.parametrize(
    "columns", [None, [], [{"name": "x"}], [{"name": "x", "mean": 0.0, "scale": 0.0}]]
)
def test_a_damaged_description_is_refused(columns):
    with pytest.raises(ValueError, match="damaged"):
        Standardizer.from_columns(columns)
