import numpy as np

from kstarnn._workflow.evaluation.forecasts import SeriesLayout, naive_forecasts
from kstarnn._workflow.folds import as_times


def forecast(prepare, table, n_train):
    whole = prepare(table, time="t")
    training = prepare({name: values[:n_train] for name, values in table.items()}, time="t")
    queries = whole.values[n_train:]
    layout = SeriesLayout.of(whole)
    return layout, naive_forecasts(training, layout, queries, as_times(queries["t"]))


def test_each_shop_repeats_its_own_last_day_and_last_week(prepare):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(45, 3))
    table = {
        "t": np.repeat(np.datetime64("2024-01-01") + np.arange(45), 3),
        "shop": np.tile(["a", "b", "c"], 45),
        "promotion": rng.integers(2, size=135),
        "y": y.ravel(),
    }
    layout, forecasts = forecast(prepare, table, 3 * 31)
    assert layout.keys == ["shop"]
    assert list(forecasts) == ["last value", "week"]
    np.testing.assert_allclose(forecasts["last value"], np.tile(y[30], 14))
    np.testing.assert_allclose(forecasts["week"], np.tile(y[24:31].ravel(), 2))


def test_monthly_data_repeat_the_same_month_of_the_last_known_year(prepare):
    months = (np.datetime64("2019-01") + np.arange(54)).astype("datetime64[D]")
    y = np.random.default_rng(0).normal(size=54)
    _, forecasts = forecast(prepare, {"t": months, "y": y}, 30)
    np.testing.assert_allclose(forecasts["year"], np.tile(y[18:30], 2))
