"""A gap never gets a code that does not exist, and blanks that cannot have a value are found."""

from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pytest

import kstarnn
from kstarnn import DataWarning, KStarImputer
from kstarnn._columns.column import Column
from kstarnn._imputation.structural import find_structural_blanks
from kstarnn._tables.table import ReadOptions
from kstarnn._workflow.imputation import fill_all
from kstarnn._workflow.source import TableSource


@pytest.mark.parametrize("codes", [[10, 90, 20, 50], [1, 2, 3, 4]])
@pytest.mark.parametrize("as_table", [np.array, pd.DataFrame])
def test_codes_are_filled_with_codes(tmp_path, rng, codes, as_table):
    use = rng.uniform(0, 4, 200)
    truth = np.array(codes)[use.astype(int)]
    gaps = np.arange(200) % 5 == 0
    X = as_table(np.column_stack([use, np.where(gaps, np.nan, truth)]))
    kstarnn.save(KStarImputer().fit(X), tmp_path / "imputer.kstar")
    filled = np.asarray(kstarnn.load(tmp_path / "imputer.kstar").transform(X))[gaps, 1]
    assert set(filled) == set(codes)
    assert np.mean(filled == truth[gaps]) > 0.85


def test_many_codes_are_known_by_their_name(rng):
    X = pd.DataFrame({"east": rng.uniform(0, 40, 200)})
    X["zip_code"] = (10_000 + 37 * X["east"].round()).mask(X.index % 5 == 0)
    assert KStarImputer().fit_transform(X)["zip_code"].isin(X["zip_code"].dropna()).all()


@pytest.fixture
def homes(rng):
    cars = rng.choice(3, 150)
    kind = np.where(cars > 0, rng.choice(["attached", "detached"], 150), None)
    kind[np.flatnonzero(cars)[:4]] = None
    return pd.DataFrame({"area": rng.normal(90, 10, 150), "cars": cars, "garage": kind})


def test_the_command_fills_only_the_blanks_that_nothing_explains(tmp_path, homes):
    homes.to_csv(tmp_path / "homes.csv", index=False)
    notes = []
    source = TableSource(str(tmp_path / "homes.csv"), ReadOptions(), notes.append)
    garage = fill_all(source, None, None, None).typed.cells["garage"]
    assert garage.is_null().to_list() == (homes["cars"] == 0).tolist()
    assert "'cars' is 0" in notes[0]
    assert not fill_all(source, None, None, ["garage"]).typed.cells["garage"].has_nulls()


def test_the_imputer_warns_of_blanks_that_another_column_explains(homes):
    with pytest.warns(DataWarning, match="'garage' is missing where 'cars' is 0"):
        KStarImputer().fit(homes)


def test_a_threshold_explains_blanks_but_chance_does_not(rng):
    values = rng.integers(0, [80, *[4] * 29], (500, 30)).astype(float)
    missing = rng.random(values.shape) < 0.4
    missing[:, 0] = False
    missing[:, 1] = values[:, 0] < 18
    columns = [Column("number", cells) for cells in np.where(missing, np.nan, values).T]
    blanks = find_structural_blanks(["age", *map(str, range(29))], columns, missing)
    assert list(blanks) == [1]
    assert blanks[1].condition == "'age' is below 18"
    np.testing.assert_array_equal(blanks[1].rows, missing[:, 1])


def test_an_estimate_is_not_written_as_a_detection_limit(tmp_path):
    lines = [f"{x / 10},{'<2.0' if x < 20 else '' if x == 20 else x / 10}" for x in range(60)]
    (tmp_path / "lab.csv").write_text("\n".join(["dose,level", *lines]))
    source = TableSource(str(tmp_path / "lab.csv"), ReadOptions(), [].append)
    assert 1 <= float(fill_all(source, None, None, None).typed.cells["level"][20]) <= 2.5


def test_a_sparse_column_stays_sparse():
    x = np.arange(60.0)
    X = pd.DataFrame({"x": x, "twice": pd.arrays.SparseArray(np.where(x == 30, np.nan, 2 * x))})
    filled = KStarImputer().fit_transform(X)["twice"]
    assert filled.dtype == X["twice"].dtype
    assert filled[30] == pytest.approx(60, abs=1)


def test_arrow_times_keep_a_fixed_offset():
    pa = pytest.importorskip("pyarrow")
    times = pd.date_range("2024", periods=30, tz=timezone(timedelta(hours=5, minutes=30)))
    table = pa.table({"at": times, "x": [None, *range(29)]})
    assert KStarImputer().fit_transform(table)["at"].equals(table["at"])


def test_gaps_in_an_identifier_draw_a_warning():
    X = pd.DataFrame({"x": np.linspace(0, 1, 30), "order_id": [None, *range(100, 129)]})
    with pytest.warns(DataWarning, match="'order_id' looks like an identifier"):
        KStarImputer().fit(X)
