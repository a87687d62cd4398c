"""Levels match whatever type carries them, and identifiers are told from measurements."""

import unicodedata
from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest

from kstarnn._columns.frames.read import Frame
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.identifiers import Evidence, identifier_evidence

KEYS = [1_500_000_000_000_000_000 + 3 * step for step in range(3)]
COMPOSED = "Z\u00fcrich"
DECOMPOSED = unicodedata.normalize("NFD", COMPOSED)
RANDOM = np.random.default_rng(0).permutation(9000)[:200]


def learn(cells):
    return FrameSchema.learn(Frame(pd.DataFrame({"a": cells})), pytest.fail)[0]


def labels_of(schema, queries):
    (column,) = schema.read(Frame(queries), pytest.fail)
    return [column.labels[code] for code in column.values]


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    ("trained", "queries", "expected"),
    [
        (["True", "False", "Unknown"], [True, False], ["True", "False"]),
        (["yes", "no"], [False, True], ["no", "yes"]),
        ([True, False, "Unknown"] * 5, ["TRUE", "False"], ["1", "0"]),
        (["0", "1", "2", "many"] * 5, ["no"], ["no"]),
        (pd.Categorical(KEYS), KEYS[1:], [str(key) for key in KEYS[1:]]),
        (KEYS, KEYS[1:], [str(key) for key in KEYS[1:]]),
        ([COMPOSED, "Bern"], [DECOMPOSED], [COMPOSED]),
        ([DECOMPOSED, COMPOSED, "Bern"], [COMPOSED, DECOMPOSED], [COMPOSED, COMPOSED]),
    ],
)
def test_levels_match_across_types(library, trained, queries, expected):
    assert labels_of(learn(trained), library.DataFrame({"a": queries})) == expected


def test_levels_from_an_earlier_release_match_as_they_did():
    schema = learn([COMPOSED, "True"])
    (reader,) = schema.readers
    earlier = replace(schema, readers=[replace(reader, spec=replace(reader.spec, rules=2))])
    assert labels_of(earlier, pd.DataFrame({"a": [DECOMPOSED, True]})) == [DECOMPOSED, "1"]


def test_long_levels_that_arrive_as_floats_draw_a_warning():
    notes = []
    learn(pd.Categorical(KEYS)).read(Frame(pd.DataFrame({"a": [KEYS[1], np.nan]})), notes.append)
    assert "cannot keep every digit" in notes[0]


def test_booleans_that_became_text_are_still_booleans():
    queries = Frame(pd.DataFrame({"a": pd.array(["False", None, "True"], "string")}))
    (column,) = learn([True, False, None]).read(queries, pytest.fail)
    np.testing.assert_array_equal(column.values, [0, np.nan, 1])


def test_arrow_times_with_a_fixed_offset_keep_their_moment_and_zone():
    pa = pytest.importorskip("pyarrow")
    zone = timezone(timedelta(hours=5, minutes=30))
    table = pa.Table.from_pandas(pd.DataFrame({"a": [pd.Timestamp("1970-01-01 06:30", tz=zone)]}))
    for frame in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        column = Frame(frame).column(0)
        assert (column.values.tolist(), column.zone) == ([3600], "+05:30")


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("customerID", RANDOM, Evidence.NAME),
        ("Parcel Number", 526_301_100 + RANDOM, Evidence.NAME),
        ("PID", 526_301_100 + RANDOM, Evidence.NAME),
        ("Unnamed: 0", np.arange(200), Evidence.NAME),
        ("entry", np.arange(200)[::-1], Evidence.ROW_NUMBERS),
        ("kadaster", 526_301_100 + RANDOM, Evidence.SERIAL_NUMBERS),
        ("shop_id", RANDOM % 20, None),
        ("SalePrice", 20_000_000 + RANDOM, None),
        ("Kaufpreis", 20_000_000 + 500 * RANDOM, None),
        ("Miete", RANDOM, None),
        ("built", 1800 + np.arange(200), None),
        ("t", np.arange(200), None),
        ("time_index", np.arange(200), None),
        ("created", 1_700_000_000 + RANDOM, None),
    ],
)
def test_identifiers_are_told_from_measurements(name, values, expected):
    assert identifier_evidence(name, values.astype(float)) is expected
