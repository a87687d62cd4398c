"""Tables as people have them."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from kstarnn import AutoKStarClassifier, AutoKStarRegressor
from kstarnn._warnings import QueryWarning

pytestmark = pytest.mark.usefixtures("hasty")

AWKWARD = {
    "huge": lambda x: x * 1e300,
    "tiny": lambda x: x * 1e-300,
    "sentinel": lambda x: np.append(x[:-1] * 1e-15, 1e300),
    "offset": lambda x: x + 1e12,
    "nullable": lambda x: pd.array([*x[:-1], None], "Int64"),
    "decimal": lambda x: [Decimal(int(value)) for value in x],
    "category": pd.Categorical,
    "string": lambda x: pd.array([*map("{}.5".format, x[:-1]), None], "string"),
    "mixed": lambda x: [value if value % 2 else f"level {value}" for value in x],
    "date": lambda x: [date(2000 + value, 1, 1) for value in x],
    "zoned": lambda x: pd.to_datetime(x, unit="D", utc=True).tz_convert("Asia/Tokyo"),
    "duration": lambda x: pd.to_timedelta(x, unit="h"),
    "period": lambda x: pd.PeriodIndex.from_ordinals(x, freq="M"),
    "time of day": lambda x: pd.to_datetime(x, unit="h").time,
    "interval": lambda x: pd.cut(x, 6),
    "sparse": lambda x: pd.arrays.SparseArray(x.astype(float), fill_value=0.0),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_every_kind_of_column_carries_its_signal(rng, kind):
    x = rng.integers(6, size=120)
    X = pd.DataFrame({"x": AWKWARD[kind](x), "empty": np.nan, "none": None, "same": 1})
    model = AutoKStarRegressor().fit(X, x)
    assert model.score(X[:100], x[:100]) > 0.98
    np.testing.assert_allclose(model.feature_importances_, [1, 0, 0, 0])


def test_pandas_polars_and_lists_agree(houses):
    X, y = houses
    columns = {name: X[name].to_numpy(object).tolist() for name in X}
    columns["sold"] = X["sold"].to_numpy()
    expected = AutoKStarRegressor().fit(X, y).predict(X)
    for same in (pl.DataFrame(columns), X.to_numpy().tolist()):
        np.testing.assert_allclose(AutoKStarRegressor().fit(same, y).predict(same), expected)


def test_unseen_levels_new_gaps_and_far_values_give_sane_predictions(houses):
    X, y = houses
    model = AutoKStarRegressor().fit(X, y)
    for change in ({"town": "Wye"}, {"town": np.nan}, {"area": None}, {"sold": pd.NaT}):
        with pytest.warns(QueryWarning, match=f"column {next(iter(change))!r}"):
            predicted = model.predict(X[:20].assign(**change))
        assert ((predicted > y.min() / 2) & (predicted < y.max())).all()
    far = X[:1].assign(area=1e300)
    assert 0 <= model.predict(far)[0] < 1.25 * y.max()
    assert model.neighborhoods(far).objective[0] > 10 * model.neighborhoods(X[:1]).objective[0]


def test_being_missing_can_be_the_signal(rng):
    missing = rng.random(200) < 0.3
    X = np.where(missing, np.nan, rng.normal(size=200))[:, None]
    assert AutoKStarClassifier().fit(X[:150], missing[:150]).score(X[150:], missing[150:]) == 1


@pytest.mark.parametrize(
    ("X", "y", "expected"),
    [
        ([[1, "a"]], [5], 5),
        ([[0], [2]], [1, 3], 2),
        ([[7]] * 10, range(10), 4.5),
        ([[None]] * 10, range(10), 4.5),
        ([[at, "abcdef"[at % 6]] for at in range(30)], [3] * 30, 3),
    ],
)
def test_degenerate_tables(X, y, expected):
    model = AutoKStarRegressor().fit(X, list(y))
    assert model.predict([[1, *X[0][1:]]]) == pytest.approx(expected)
    assert model.feature_importances_.sum() == pytest.approx(1)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_unit_of_the_target_and_of_the_weights_does_not_matter(rng, scale):
    X, weights = rng.normal(size=(60, 2)), rng.uniform(1, 2, 60)
    expected = AutoKStarRegressor().fit(X, X[:, 0], weights).predict(X + 0.1)
    model = AutoKStarRegressor().fit(X, X[:, 0] * scale, weights * scale)
    np.testing.assert_allclose(model.predict(X + 0.1) / scale, expected, atol=1e-3)


def test_one_class_and_a_class_for_every_row():
    X = [[at, f"level {at % 7}"] for at in range(21)]
    assert AutoKStarClassifier().fit(X, ["a"] * 21).predict_proba(X[:1]).tolist() == [[1]]
    np.testing.assert_allclose(AutoKStarClassifier().fit(X, range(21)).predict_proba(X).sum(1), 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"area": np.inf}, "'area' is infinite at row 0"),
        ({"area": "large"}, "'area' held numbers in training, but row 0 holds the text 'large'"),
        ({"sold": 3.5}, "'sold' held times in training"),
        ({"extra": 1}, "extra"),
    ],
)
def test_a_bad_query_names_its_column(houses, change, message):
    X, y = houses
    with pytest.raises(ValueError, match=message):
        AutoKStarRegressor().fit(X[:30], y[:30]).predict(X.assign(**change))


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame({"a": [[1], [2]]}), "holds a list"),
        (pl.LazyFrame({"a": [1, 2]}), "lazy frame"),
        (sparse.eye_array(2), "Sparse data"),
    ],
)
def test_what_is_not_a_table_of_cells_is_refused(X, message):
    with pytest.raises(TypeError, match=message):
        AutoKStarRegressor().fit(X, [0, 1])
