"""Files of formats 1 and 2 kept no levels, so those are recovered from the features."""

import copy
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import is_regressor

import kstarnn
from kstarnn._auto.source import AutoSource
from kstarnn._uncertainty.conformal import DerivedState

SAMPLES = sorted((Path(__file__).parents[2] / "model_file").glob("format-*/auto-*.kstar"))


@pytest.mark.filterwarnings("ignore::kstarnn.KStarWarning")
@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_stored_model_has_comparables(path):
    model = kstarnn.load(path)
    queries = json.loads(path.with_suffix(".json").read_text())["queries"]
    table = model.comparables(queries, by_column=is_regressor(model))
    np.testing.assert_allclose(table.groupby("query")["weight"].sum(), np.ones(len(queries)))
    assert table["weight"].min() > 0
    assert 4 <= len(table) / len(queries) <= 20
    if is_regressor(model):
        parts = table.filter(like="adjustment_").sum(axis=1)
        np.testing.assert_allclose(table["target"] + parts, table["adjusted"])
        means = np.bincount(table["query"], table["weight"] * table["adjusted"])
        assert np.abs(means - model.predict(queries)).mean() < table["target"].std() / 2


def test_same_works_as_far_as_the_features_allow_and_warns_beyond(model, sales):
    X, _, queries = sales
    old = copy.copy(model)
    old._source = AutoSource(replace(model._source.model, row_levels=None))
    old._derived = DerivedState()
    pairs = ["query", "row"]
    arguments = {"size": 300, "same": ["town", "rooms"]}
    tables = [one.comparables(queries, **arguments)[pairs] for one in (old, model)]
    assert sorted(tables[0].to_numpy().tolist()) == sorted(tables[1].to_numpy().tolist())

    streets = X["street"].value_counts().index[[0, -1]]
    with pytest.warns(kstarnn.QueryWarning, match="Query 1 has no .* format 1 or 2.* 'street'"):
        table = old.comparables(queries[:2].assign(street=streets), size=300, same="street")
    assert sorted(table["row"]) == np.flatnonzero(X["street"] == streets[0]).tolist()
    assert not table["query"].any()
