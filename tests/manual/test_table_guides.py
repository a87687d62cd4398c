"""The guides to tables run, and their results bear out their text."""

import numpy as np
import pytest

from docsite.pages import ROOT, run

GUIDES = ROOT / "docs" / "guide"


def test_the_property_guide_covers_and_explains_its_prices():
    variables = run(GUIDES / "value-a-property.md")
    assert 0.84 < variables["covered"] < 0.96
    [prediction] = variables["model"].predict(variables["house"])
    rows = variables["rows"]
    assert variables["average"] + variables["effects"].sum() == pytest.approx(prediction)
    assert rows["weight"] @ rows["target"] == pytest.approx(prediction)
    assert variables["second_opinion"] == pytest.approx(prediction, rel=0.1)


def test_the_rare_event_guide_flags_by_its_threshold_and_finds_the_wrong_label():
    variables = run(GUIDES / "score-a-rare-event.md")
    is_flagged = variables["is_flagged"]
    assert is_flagged.tolist() == (variables["scored"]["prediction"] == "Yes").tolist()
    assert 0 < variables["is_most_probable"].sum() < is_flagged.sum() < 200
    assert variables["suspects"]["row"][0] == variables["mislabeled"]


def test_the_counts_guide_recovers_the_true_rates():
    variables = run(GUIDES / "model-counts.md")
    quoted = variables["quoted"]
    np.testing.assert_allclose(quoted["prediction"], quoted["truth"], rtol=0.3)
    assert quoted["prediction"][1] == pytest.approx(5 * quoted["prediction"][0])
    np.testing.assert_allclose(variables["rates"] * variables["years"], quoted["prediction"], 0.05)


def test_the_forecast_guide_follows_the_weekly_cycle():
    forecast = run(GUIDES / "forecast.md")["forecast"]
    np.testing.assert_allclose(forecast["prediction"], forecast["ridership"], atol=3)


def test_the_evaluation_guide_warns_of_recurring_subjects():
    variables = run(GUIDES / "evaluation.md")
    shuffled = variables["shuffled"]
    grouped = variables["grouped"]
    assert "group='Subject'" in shuffled.warnings[0]
    assert grouped.scores["kstarnn"]["rmse"] > 1.2 * shuffled.scores["kstarnn"]["rmse"]
