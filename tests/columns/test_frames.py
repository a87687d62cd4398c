"""A frame's columns are read as a file's are, and queries as training was."""

import json
import subprocess
import sys
from datetime import date, datetime, time, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest

from kstarnn._columns.frames.read import Frame
from kstarnn._columns.frames.schema import FrameSchema, Reader
from kstarnn._columns.kinds import ColumnSpec

NAN, DAY = np.nan, 86_400
NOON = pd.to_datetime(["2024-01-10 12:00", "2024-07-10 12:00"])
NOON_IN_NEW_YORK = NOON.tz_localize("America/New_York")


def table(cells):
    is_table = isinstance(cells, pd.DataFrame | pl.DataFrame)
    return Frame(cells if is_table else pd.DataFrame({"x": cells}))


def plain(column):
    labels = np.array([*column.labels, None], object)
    return (labels[column.values] if column.labels else column.values).tolist()


def learn(cells):
    messages = []
    schema, columns = FrameSchema.learn(table(cells), messages.append)
    return FrameSchema.from_json(json.loads(json.dumps(schema.to_json()))), columns[0], messages


def ask(training, queries):
    messages = []
    return plain(learn(training)[0].read(table(queries), messages.append)[0]), messages


@pytest.mark.parametrize("repeats", [1, 150])
@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (["1.5", " ", "2"], "number", [1.5, NAN, 2]),
        (["$1,200", "$3.5k", None], "number", [1200, 3500, NAN]),
        (["True", "false"], "number", [1, 0]),
        (["1970-01-02", None], "date", [DAY, NAN]),
        (["13/01/1970", "02/01/1970"], "date", [12 * DAY, DAY]),
        ([date(1970, 1, 2), None], "date", [DAY, NAN]),
        (pd.PeriodIndex(["1970-02", None], freq="M"), "date", [31 * DAY, NAN]),
        (pd.Series([pd.Period("1970Q2"), None], dtype=object), "date", [90 * DAY, NAN]),
        (pd.array([datetime(1970, 1, 2), None], "timestamp[s][pyarrow]"), "date", [DAY, NAN]),
        ([time(0, 1, 30), None], "time of day", [90, NAN]),
        (["00:30", "1:00 PM"], "time of day", [1800, 13 * 3600]),
        (["26:00:00", "0:00:05"], "number", [26 * 3600, 5]),
        (pd.Series([timedelta(days=1), None], dtype=object), "number", [DAY, NAN]),
        (pd.array([True, None], "boolean"), "number", [1, NAN]),
        (["B4", "<100", "term_36"], "category", ["B4", "<100", "term_36"]),
        (["Jan-1970", "Feb-1970"], "date", [0, 31 * DAY]),
        (["007", "12", None], "category", ["007", "12", None]),
        (pd.Categorical(["1.5", None, "2"]), "category", ["1.5", None, "2"]),
        (["a", "b", "c", 3.0, 3, NAN], "category", ["a", "b", "c", "3", "3", None]),
    ],
)
def test_each_way_of_holding_a_value(cells, kind, values, repeats):
    frame = pd.concat([pd.DataFrame({"x": cells})] * repeats)
    schema, column, messages = learn(frame)
    assert (column.kind, messages) == (kind, [])
    np.testing.assert_equal(plain(column), values * repeats)
    np.testing.assert_equal(plain(schema.read(Frame(frame[:1]), pytest.fail)[0]), values[:1])


@pytest.mark.parametrize("repeats", [1, 150])
@pytest.mark.parametrize(
    ("cells", "dtype", "values"),
    [
        (["b", None, "a"], pl.String, ["b", None, "a"]),
        (["2", None], pl.Categorical, ["2", None]),
        (["2.5", None], pl.String, [2.5, NAN]),
        ([time(1), None], pl.Time, [3600, NAN]),
        ([timedelta(hours=1), None], pl.Duration, [3600, NAN]),
        ([datetime(1970, 1, 2), None], pl.Datetime("ms", "UTC"), [DAY, NAN]),
        ([False, None], pl.Boolean, [0, NAN]),
    ],
)
def test_polars_and_arrow(cells, dtype, values, repeats):
    frame = pl.DataFrame({"x": cells * repeats}, {"x": dtype})
    for same in (frame, frame.to_arrow()):
        columns = FrameSchema.learn(Frame(same), pytest.fail)[1]
        np.testing.assert_equal(plain(columns[0]), values * repeats)


@pytest.mark.parametrize(
    ("cells", "kind", "message"),
    [
        (["1.5", "2.5", "3", "soon"], "number", "'soon' on row 3"),
        (["03/04/2024", "05/06/2024"], "category", "before or after the month"),
        (["10", "20"] * 10, "category", "whole numbers as text"),
        (pd.Categorical(np.arange(40) / 4), "category", "order of its numbers"),
        (pd.Categorical(pd.date_range("2024", periods=40)), "category", "order of its times"),
    ],
)
def test_ambiguous_text_gives_a_warning(cells, kind, message):
    _, column, [warning] = learn(cells)
    assert column.kind == kind
    assert warning.startswith("Column 'x'")
    assert message in warning
    assert "--" not in warning


@pytest.mark.parametrize(
    ("training", "queries", "values"),
    [
        (["01010", "00501"], [501, 1010], ["00501", "01010"]),
        (["01010", "00501"], [501.0, NAN], ["00501", None]),
        (["Male", "Female"], ["male ", "other"], ["Male", "other"]),
        (["1.234,5", "2,5"], ["1.000"], [1000]),
        (["13/01/1970"], ["02/01/1970"], [DAY]),
        ([1.0, 2.0], ["$1,500.5", " "], [1500.5, NAN]),
        ([time(1)], ["02:00"], [7200]),
    ],
)
def test_queries_are_matched_to_training(training, queries, values):
    np.testing.assert_equal(ask(training, queries), (values, []))


@pytest.mark.parametrize(
    ("training", "queries"),
    [
        (NOON_IN_NEW_YORK, NOON),
        (NOON_IN_NEW_YORK, NOON.astype(str)),
        (NOON, NOON_IN_NEW_YORK),
        (NOON, NOON_IN_NEW_YORK.astype(str)),
        (NOON.tz_localize(timezone(timedelta(hours=5.5))).astype(object), NOON),
        (NOON.tz_localize("Asia/Tokyo").astype(str), NOON.strftime("%d %b %Y %H:%M")),
    ],
)
def test_times_without_a_zone_are_local_to_the_other_zone(training, queries):
    values, [warning] = ask(training, queries)
    assert values == plain(learn(training)[1])
    assert "'x'" in warning
    assert "zone" in warning


def test_another_zone_is_the_same_moment():
    expected = [moment.timestamp() for moment in NOON_IN_NEW_YORK]
    assert ask(NOON_IN_NEW_YORK, NOON_IN_NEW_YORK.tz_convert("Asia/Tokyo")) == (expected, [])


def test_names_that_are_not_text_are_matched():
    training = pd.DataFrame([[1, 2]], columns=[2021, 2022])
    assert ask(training, training[[2022, 2021]]) == ([1], [])
    assert ask(training, pd.DataFrame([[1, 2]])) == ([1], [])
    assert "by position" in ask(training, training.set_axis([2022, 2023], axis=1))[1][0]


def sentences(rng, count):
    words = ["the", "room", "was", "clean", "loud", "staff", "kind", "not", "very", "late", "bed"]
    return [" ".join(rng.choice(words, 6)) for _ in range(count)]


def test_free_text_is_told_from_names_and_categories(rng):
    first, last = ["Ann", "Bo", "Cy", "Di", "Ed", "Flo"], ["Berg", "Frost", "Novak", "Ito", "Roy"]
    assert learn(sentences(rng, 50))[1].kind == "text"
    assert (
        learn(["".join(rng.choice(list("房间很干净服务好不"), 12)) for _ in range(50)])[1].kind
        == "text"
    )
    for words in (
        sentences(rng, 12) * 20,
        [f"{a} {b}" for a in first for b in last],
        [f"https://example.org/some/page/{index}" for index in range(50)],
    ):
        assert learn(words)[1].kind == "category"


def test_a_shifted_batch_gives_a_warning(rng):
    meters, towns = rng.uniform(30, 90, 300), rng.choice(["Ayr", "Ely"], 300)
    days = pd.date_range("2020-01-01", periods=300)
    for training, queries, message in [
        (meters, meters * 100, "outside the range"),
        (meters, meters / 1000, "outside the range"),
        (meters, meters * NAN, "missing"),
        (days, days - pd.Timedelta(days=18_000), "outside the range"),
        (towns, ["A", "E"] * 5, "never saw"),
    ]:
        [warning] = ask(training, queries)[1]
        assert "'x'" in warning
        assert message in warning


def test_ordinary_new_rows_give_no_warning(rng):
    days, texts = pd.date_range("2020-01-01", periods=400), sentences(rng, 400)
    for cells in (
        np.arange(400),
        np.repeat([2020, 2021, 2022, 2023], 100),
        days,
        texts,
        [f"user{index}" for index in range(400)],
        [f"user{index}" for index in rng.integers(900, size=400)],
        rng.lognormal(0, 3, 400),
    ):
        assert ask(cells[:300], cells[300:])[1] == []


def test_a_grown_model_knows_its_new_range(rng):
    schema, later = learn(rng.random(50))[0], table(rng.random(50) + 10)
    messages = []
    schema.widened(schema.read(later, messages.append)).read(later, pytest.fail)
    assert len(messages) == 1


def test_a_model_that_learned_times_as_labels_still_reads_them_so():
    spec = ColumnSpec("x", "category", levels=("08:30:00", "007"), legacy=True)
    schema = FrameSchema([Reader(spec)], named=True)
    for cells, label in (
        ([time(8, 30)], "08:30:00"),
        ([pd.Period("2024-01")], "2024-01"),
        ([7], "7"),
    ):
        assert plain(schema.read(table(cells), pytest.fail)[0]) == [label]


@pytest.mark.parametrize("cell", [[1], {"a": 1}, 1j])
def test_a_cell_of_the_wrong_type_names_its_column(cell):
    with pytest.raises(TypeError, match=f"column 'x' holds a {type(cell).__name__}"):
        learn(["a", cell])


def test_numbers_and_words_need_no_polars():
    code = (
        "import sys, kstarnn; from kstarnn._columns.frames import read, schema\n"
        "kstarnn.AutoKStarRegressor; schema.FrameSchema.learn(read.Frame([[1, 'a']]), print)\n"
        "sys.exit('polars' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
