"""The figures of an evaluation can be recomputed from its held-out predictions."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import metrics

import kstarnn


@pytest.fixture(scope="module")
def loans():
    rng = np.random.default_rng(0)
    debt = rng.normal(size=800)
    return pd.DataFrame(
        {
            "debt": debt,
            "region": rng.choice(["north", "south"], 800),
            "size": rng.integers(1, 4, 800),
            "default": (rng.random(800) < 1 / (1 + np.exp(3 - debt))).astype(int),
        },
        index=[f"loan {n}" for n in rng.permutation(800)],
    )


def test_a_rare_event_leads_with_its_gains_and_warns_that_it_is_not_predicted(loans):
    result = kstarnn.evaluate(loans, "default", folds=2, plain=True, ignore=["region", "size"])
    rows = result.predictions
    pd.testing.assert_frame_equal(rows[loans.columns], loans)
    captured = rows.nlargest(80, "probability_1")["default"].sum() / rows["default"].sum()
    assert f"most likely to be '1' hold {captured:.0%} of all" in result.summary[0]
    assert "'1' would almost never be predicted" in result.summary[-1]
    assert "--threshold, or with --miss-cost" in result.warnings[-1]
    page = result.to_html()
    assert page.index("most likely to be") < page.index("Gains") < page.index("Choosing a thresh")
    assert "twice scikit-learn's" in page
    assert "<td>loan " in page
    assert result.summary[0] in result._repr_html_()


def test_a_miss_cost_and_weights_reach_every_figure(loans):
    result = kstarnn.evaluate(
        loans, "default", folds=2, plain=True, miss_cost=9, weight="size", by="region"
    )
    rows = result.predictions
    assert (rows["prediction"] == (rows["probability_1"] >= 0.1)).all()
    weighted = {"y_true": rows["actual"], "sample_weight": rows["size"]}
    precision, recall = (
        score(y_pred=rows["prediction"], **weighted)
        for score in (metrics.precision_score, metrics.recall_score)
    )
    assert f"finds {recall:.0%} of the '1' ones; {precision:.0%} of the" in result.summary[1]
    assert result.recall["k*-NN (plain)"]["1"] == pytest.approx(recall)
    brier = metrics.brier_score_loss(y_proba=rows["probability_1"], **weighted)
    assert result.scores["k*-NN (plain)"]["brier"] == pytest.approx(2 * brier)
    (_, false_alarms), (misses, _) = metrics.confusion_matrix(
        y_pred=rows["prediction"], normalize="all", **weighted
    )
    assert result.scores["k*-NN (plain)"]["cost"] == pytest.approx(false_alarms + 9 * misses)
    assert not any("never be predicted" in warning for warning in result.warnings)
    for segment in result.segments["region"]:
        part = rows[rows["region"] == segment["level"]]
        bias = np.average(part["probability_1"] - part["actual"], weights=part["size"])
        assert (segment["rows"], segment["bias"]) == pytest.approx((len(part), bias))


def test_counts_are_scored_as_counts_and_the_constant_is_a_rate(hasty):
    rng = np.random.default_rng(0)
    age, years = rng.uniform(size=(2, 400)) + 0.1
    table = pl.DataFrame({"age": age, "years": years, "claims": rng.poisson(3 * age**2 * years)})
    test = table[300:].with_columns(years=pl.col("years").shift(fill_value=0))
    with pytest.warns(kstarnn.DataWarning, match="Not scoring 1 row with no exposure"):
        result = kstarnn.evaluate(
            table[:300], "claims", test=test, exposure="years", increasing="age", fast=True
        )
    rows = result.predictions
    rate = table["claims"][:300].sum() / years[:300].sum()
    for model, expected in [
        ("kstarnn", rows["prediction"]),
        ("ignoring all columns", rate * rows["years"]),
    ]:
        deviance = metrics.mean_poisson_deviance(rows["claims"], expected)
        assert result.scores[model]["deviance"] == pytest.approx(deviance)
    assert all(0 < scores["deviance"] < 3 for scores in result.scores.values())
    assert "('years') with the highest predicted rates" in result.summary[0]
    assert "Gains" in result.to_html()


def test_a_series_is_compared_with_its_last_week_and_its_date_is_split(hasty):
    days = np.datetime64("2024-01-01") + np.arange(210)
    sales = 100 + 30 * np.is_busday(days) + np.random.default_rng(0).normal(size=210)
    table = pl.DataFrame({"day": days, "sales": sales})
    result = kstarnn.evaluate(table, "sales", time="day", folds=2, fast=True)
    repeated = np.r_[np.tile(sales[63:70], 10), np.tile(sales[133:140], 10)]
    assert result.scores["last season"]["mae"] == pytest.approx(
        np.abs(repeated - sales[70:]).mean()
    )
    errors = np.abs(result.predictions["prediction"].to_numpy() / sales[70:] - 1)
    assert f"within {np.sort(errors)[69]:.1%} of the true" in result.summary[0]
    page = result.to_html()
    assert all(words in page for words in ("Over time", "repeats the last week", "day: weekday"))
