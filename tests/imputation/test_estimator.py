import numpy as np
import pandas as pd
import polars as pl
import polars.testing
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.impute import KNNImputer
from sklearn.utils.estimator_checks import parametrize_with_checks

from kstarnn import KStarImputer, KStarWarning, load, save

HOLED = np.array([[1, np.nan, 5, 2], [2, np.nan, 5, 4], [3, np.nan, np.nan, 6]])


@parametrize_with_checks([KStarImputer(add_indicator=True)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_a_pandas_frame_keeps_its_types_and_index_through_a_file_too(raw, holed, tmp_path):
    before = holed.copy()
    imputer = KStarImputer().fit(holed)
    save(imputer, tmp_path / "imputer.kstar")
    assert_frame_equal(imputer.transform(holed), raw, atol=0.05)
    assert_frame_equal(load(tmp_path / "imputer.kstar").transform(holed), raw, atol=0.05)
    assert_frame_equal(holed, before)
    # One row from JSON or a form, whose empty cells have no type.
    for at in range(raw.shape[1]):
        row = raw.iloc[[5]].assign(**{raw.columns[at]: None})
        wanted = raw.iloc[5, at]
        filled = imputer.transform(row).iloc[0, at]
        assert filled == (pytest.approx(wanted, abs=0.05) if at < 2 else wanted)


@pytest.mark.parametrize("as_arrow", [False, True])
def test_a_polars_or_arrow_table_keeps_its_types(raw, as_arrow):
    table = pl.from_pandas(raw.drop(columns=["bin", "month", "level"]))
    table = table.with_columns(
        level=pl.col("word").cast(pl.Categorical),
        enum=pl.col("word").cast(pl.Enum(["west", "east", "south", "north"])),
    )
    holed = table.select(
        pl.when(pl.int_range(pl.len()) != at).then(pl.nth(at)) for at in range(table.width)
    )
    given = holed.to_arrow() if as_arrow else holed
    filled = KStarImputer().fit_transform(given)
    assert type(filled) is type(given)
    polars.testing.assert_frame_equal(pl.DataFrame(filled), table, abs_tol=0.05)


def test_an_array_of_objects_stays_one():
    X = [["cat", 4.0], ["dog", 30.0]] * 20 + [[None, 29.0]]
    assert KStarImputer().fit_transform(X)[-1].tolist() == ["dog", 29.0]
    assert KStarImputer().fit_transform([[1], [None], [3]]).dtype == np.float64


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    ("marker", "cells", "expected"), [(-1, [7, 9, -1], 9), ("?", ["a", "b", "?"], "b")]
)
def test_another_marker_in_a_frame(library, marker, cells, expected):
    table = library.DataFrame({"x": [0, 1] * 20 + [1], "y": cells[:2] * 20 + cells[2:]})
    filled = KStarImputer(missing_values=marker).fit_transform(table)
    assert filled["y"].to_list() == [*cells[:2] * 20, expected]
    assert filled["y"].dtype == table["y"].dtype


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("marker", [np.nan, -1])
def test_indicators_and_empty_columns_are_as_in_scikit_learn(keep, marker):
    options = {"add_indicator": True, "keep_empty_features": keep, "missing_values": marker}
    X = pd.DataFrame(np.nan_to_num(HOLED, nan=marker), columns=list("abcd"), index=[7, 7, 9])
    ours, theirs = KStarImputer(**options).set_output(transform="polars"), KNNImputer(**options)
    filled = ours.fit_transform(X)
    assert_array_equal(filled.to_numpy(), theirs.fit_transform(X))
    flags = ["missingindicator_b", "missingindicator_c"]
    assert filled.columns == [*("abcd" if keep else "acd"), *flags]
    assert_array_equal(ours.indicator_.features_, theirs.indicator_.features_)


def test_a_column_that_was_empty_keeps_the_cells_of_new_rows():
    imputer = KStarImputer(keep_empty_features=True).fit(HOLED)
    assert_array_equal(imputer.transform([[1, 8, 5, 2], [1, np.nan, 5, 2]])[:, 1], [8, 0])
    assert KStarImputer().fit_transform(HOLED[:, [1]]).shape == (3, 0)


def test_cells_that_cannot_be_read_or_were_never_seen_are_kept():
    table = pd.DataFrame({"kind": ["a", "b"] * 20, "size": ["1.5", "2.5"] * 19 + ["tbc", None]})
    new = pd.DataFrame({"kind": ["z", "b"], "size": ["tbc", None]})
    with pytest.warns(KStarWarning, match="tbc"):
        filled = KStarImputer().fit(table).transform(new)
    assert filled.to_numpy().tolist() == [["z", "tbc"], ["b", "2.5"]]


def test_columns_follow_the_type_of_the_new_rows():
    days = pd.Series(["2024-01-01", "2024-06-01"] * 20)
    table = pd.DataFrame({"x": [0.0, 1.0] * 20, "day": days, "flag": [False, True] * 20})
    new = pd.DataFrame({"x": [0, 1], "day": pd.to_datetime([days[0], None]), "flag": [0, np.nan]})
    wanted = new.assign(day=pd.to_datetime(days[:2]), flag=[0.0, 1.0])
    assert_frame_equal(KStarImputer().fit(table).transform(new), wanted)


def test_columns_with_numbers_for_names_are_matched_by_name():
    table = pd.DataFrame({10: [1.0, 2.0] * 20, 20: [100.0, 200.0] * 20})
    filled = KStarImputer().fit(table).transform(pd.DataFrame({20: [200.0], 10: [np.nan]}))
    assert_allclose(filled[[10, 20]], [[2, 200]], atol=0.01)


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({}, [[1, np.inf]], "infinity"),
        ({}, pd.DataFrame({"a": [1, np.inf]}), "'a' is infinite"),
        ({"missing_values": 0}, [[0, np.nan]], "NaN"),
        ({"missing_values": [0, 1]}, [[0, 1]], "one value"),
        ({"add_indicator": "yes"}, [[0, 1]], "True or False"),
    ],
)
def test_bad_input_is_named(options, X, message):
    with pytest.raises(ValueError, match=message):
        KStarImputer(**options).fit(X)
