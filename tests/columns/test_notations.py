"""Quantities in less common notations are read alike from files and from frames."""

import warnings
from datetime import UTC, date, datetime, timedelta

import pandas as pd
import polars as pl
import pytest

import kstarnn
from kstarnn._columns.convert import Converter
from kstarnn._columns.coordinates import are_coordinates, read_coordinates
from kstarnn._columns.frames.read import Frame
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.kinds import ColumnSpec, Dialect

MEASURED = [f"{1 + 0.37 * step:.2f}" for step in range(30)]
DAYS = pd.date_range("2023-12-20", periods=30, freq="3D")


def from_file(tmp_path, name, cells):
    path = tmp_path / "table.csv"
    pl.DataFrame({"other": range(len(cells)), name: cells}).write_csv(path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        values = kstarnn.read_table(path)[name].to_list()
        return values, " ".join(str(warning.message) for warning in caught)


def from_frame(name, cells):
    notes = []
    _, (column,) = FrameSchema.learn(Frame(pd.DataFrame({name: cells})), notes.append)
    return column, " ".join(notes)


def seconds(value):
    if isinstance(value, timedelta):
        return value.total_seconds()
    return datetime(value.year, value.month, value.day, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "expected",
    [
        {"2020Q1": date(2020, 1, 1), "2020-Q4": date(2020, 10, 1), "2021 q2": date(2021, 4, 1)},
        {"Q3 2019": date(2019, 7, 1), "Q2-2020": date(2020, 4, 1), "4Q2020": date(2020, 10, 1)},
        {"Q1'20": date(2020, 1, 1), "3Q21": date(2021, 7, 1)},
        {"2020H1": date(2020, 1, 1), "2020-H2": date(2020, 7, 1)},
        {"2020-W01": date(2019, 12, 30), "2020-W53": date(2020, 12, 28)},
        {"1h 5m": timedelta(minutes=65), "45m": timedelta(minutes=45), "2h": timedelta(hours=2)},
        {"1 hr 30 mins": timedelta(minutes=90), "2 days, 3 hours": timedelta(hours=51)},
        {"PT1H5M": timedelta(minutes=65), "P1DT30S": timedelta(days=1, seconds=30)},
        {"90s": timedelta(seconds=90), "1.5 min": timedelta(seconds=90)},
        {"2y": timedelta(days=730.5), "1y 6m": timedelta(days=547.875)},
    ],
)
def test_periods_and_durations_are_quantities(tmp_path, expected):
    cells = list(expected) * 15
    assert from_file(tmp_path, "when", cells)[0] == list(expected.values()) * 15
    column, _ = from_frame("when", cells)
    assert column.values.tolist() == [seconds(expected[cell]) for cell in cells]


@pytest.mark.parametrize(
    "labels",
    [["Q1", "Q2", "Q3"], ["2D", "3H", "4S"], ["<1", "1", "2", ">2"], ["<0", "0-200", ">=200"]],
)
def test_codes_and_bands_stay_categories(tmp_path, labels):
    assert from_file(tmp_path, "grade", labels * 15)[0] == labels * 15
    assert from_frame("grade", labels * 15)[0].kind == "category"


def test_a_detection_limit_gives_half_the_limit_below_and_the_limit_above(tmp_path):
    cells = ["<0.3", "\u2264 1", ">40", "<-2"] * 10 + MEASURED
    values, notes = from_file(tmp_path, "nitrate", cells)
    column, frame_notes = from_frame("nitrate", cells)
    assert values[:4] == column.values[:4].tolist() == [0.15, 0.5, 40, -2]
    assert "beyond a limit" in notes
    assert "beyond a limit" in frame_notes


@pytest.mark.parametrize(
    ("kind", "cell"), [("number", "<0.3"), ("date", "2020Q1"), ("duration", "1h 5m")]
)
def test_a_column_stored_by_an_earlier_release_reads_as_it_did(kind, cell):
    stored = ColumnSpec("a", kind).to_json()
    earlier = {key: value for key, value in stored.items() if key != "rules"}
    for data, n_missing in ((stored, 0), (earlier, 1)):
        converter = Converter([ColumnSpec.from_json(data)], Dialect(), [].append)
        values = converter.convert(pl.DataFrame({"a": [cell]}), pl.Series([1]))
        assert values["a"].null_count() == n_missing


@pytest.mark.parametrize("dtype", [int, float, str])
def test_compact_dates_are_dates(tmp_path, dtype):
    cells = DAYS.strftime("%Y%m%d").astype(dtype).tolist()
    values, notes = from_file(tmp_path, "sold", cells)
    assert values == DAYS.date.tolist()
    assert "--number" in notes
    assert from_frame("sold", cells)[0].values.tolist() == list(map(seconds, DAYS))


def test_compact_months_and_times_are_dates(tmp_path):
    months, _ = from_file(tmp_path, "month", [202312, 202401])
    assert months == [date(2023, 12, 1), date(2024, 1, 1)]
    times, _ = from_file(tmp_path, "date", [20240229093005, 20240301000000])
    assert times == [datetime(2024, 2, 29, 9, 30, 5), datetime(2024, 3, 1)]


def test_numbers_in_the_range_of_compact_dates_stay_numbers(tmp_path, rng):
    prices = rng.integers(19_000_000, 21_000_000, 30).tolist()
    assert from_file(tmp_path, "price", prices) == (prices, "")
    declared = pd.array(DAYS.strftime("%Y%m%d").astype(float), "Float64")
    assert from_frame("sold", declared)[0].kind == "number"


@pytest.mark.parametrize("pattern", ["%d%m%Y", "%m%d%Y", "%y%m%d"])
def test_compact_dates_in_a_doubtful_order_draw_a_note(tmp_path, pattern):
    cells = DAYS.strftime(pattern)
    assert "in doubt" in from_file(tmp_path, "sale_date", cells.tolist())[1]
    assert "in doubt" in from_frame("sale_date", cells.astype(int))[1]


def test_ticked_options_are_categories_but_half_points_are_numbers(tmp_path):
    ticked = ["1", "2,5", "3", "1,4", "3,4", "5"] * 5
    values, notes = from_file(tmp_path, "reasons", ticked)
    assert values == ticked
    assert "--number" in notes
    assert from_file(tmp_path, "stars", ["1,5", "2", "2,5", "4,5"])[0] == [1.5, 2, 2.5, 4.5]


def test_a_decimal_comma_among_decimal_points_draws_a_note(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text('hours,reasons\n1.5,"5,2"\n2.5,"1,3"\n')
    with pytest.warns(kstarnn.DataWarning, match="'reasons' is read with a decimal comma"):
        kstarnn.read_table(path)


def test_coordinates_are_read_in_any_common_notation():
    labels = ["(40.75, -73.50)", "POINT (40.75 -73.50)", "40.75N;73.50W", "40°45'N 73°30'0\"W"]
    assert are_coordinates(labels)
    assert read_coordinates(labels).tolist() == [[40.75, -73.5]] * 4
    assert not are_coordinates(["3, 1", "2, 0", "1, 1"])


def test_parquet_times_may_have_a_fixed_offset(tmp_path):
    pytest.importorskip("pyarrow")
    moment = datetime.fromisoformat("2024-01-01T06:30+05:30")
    pd.DataFrame({"at": [moment]}).to_parquet(tmp_path / "times.parquet")
    assert kstarnn.read_table(tmp_path / "times.parquet")["at"].to_list() == [moment]
