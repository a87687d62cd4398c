import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import kstarnn

RNG = np.random.default_rng(0)
SUBJECT = np.arange(120) // 4
VISITS = pd.DataFrame(
    {
        "patient id": 100 + RNG.permutation(30)[SUBJECT],
        "age": RNG.uniform(20, 80, 30)[SUBJECT],
        "ward": pd.Categorical(RNG.choice(["a", "b", None], 30)[SUBJECT]),
        "seen": pd.date_range("2024-01-01", periods=120, tz="Europe/Oslo")[RNG.permutation(120)],
        "smoker": pd.array(RNG.choice([True, False, None], 30)[SUBJECT], dtype="boolean"),
        "arm": RNG.choice(["A", "B"], 30)[SUBJECT],
    }
)


def evaluate(table=VISITS, target="arm", **options):
    return kstarnn.evaluate(table, target, **{"plain": True, "folds": 2} | options)


@pytest.fixture(scope="module")
def result():
    return evaluate()


def test_a_frame_and_its_file_score_alike(result, tmp_path):
    VISITS.to_csv(tmp_path / "visits.csv", index=False)
    for table in (tmp_path / "visits.csv", pl.from_pandas(VISITS)):
        for model, scores in evaluate(table).scores.items():
            assert scores == pytest.approx(result.scores[model])


def test_a_warning_is_wherever_the_scores_are(result, tmp_path):
    (warning,) = result.warnings
    assert "group='patient id' (--group 'patient id'" in warning
    assert warning in repr(result)
    assert warning in result._repr_html_()
    page = result.to_html(tmp_path / "r.html")
    assert page.index("recurs across folds") < page.index("Calibration") < page.index("Comparison")
    assert (tmp_path / "r.html").read_text("utf-8") == page
    assert pickle.loads(pickle.dumps(result)).scores == result.scores


def test_grouped_folds_remove_the_leakage_for_every_model(result):
    grouped = evaluate(group="patient id", folds=3)
    assert result.standing["error_rate"]["ignoring all columns"] == "better"
    assert grouped.standing["error_rate"]["ignoring all columns"] != "better"
    assert all(scores["error_rate"] > 0.25 for scores in grouped.scores.values())
    (warning,) = grouped.warnings
    assert "no better than ignoring all columns" in warning


def test_with_time_each_fold_is_scored_from_its_past():
    y = np.arange(30.0) + 0.5
    table = pl.DataFrame({"t": y + 7, "y": y})[RNG.permutation(30)]
    result = evaluate(table, "y", time="t")
    errors = np.abs([y[10:20] - y[:10].mean(), y[20:] - y[:20].mean()])
    assert result.scores["ignoring all columns"]["mae"] == pytest.approx(errors.mean())
    spread = errors.mean(axis=1).std(ddof=1)
    assert result.spread["ignoring all columns"]["mae"] == pytest.approx(spread)


def test_a_test_table_that_shares_rows_or_groups():
    assert "20 of the 40 test rows are also" in str(
        evaluate(VISITS[:100], test=VISITS[80:]).warnings
    )
    shared = evaluate(VISITS[::2], test=VISITS[1::2], group="patient id")
    assert "60 of the 60 test rows have a 'patient id' that is also" in shared.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "patient id", "folds": 31}, "30 groups, and 31 folds need at least 31"),
        ({"time": "age", "folds": 30}, "30 different times, and 30 folds need at least 31"),
        (
            {"table": VISITS.assign(w=1), "test": VISITS.assign(w=0), "weight": "w"},
            "has a weight of 0",
        ),
        ({"folds": 1}, "at least 2"),
        ({"confidence": 90}, "between 0 and 1"),
        ({"task": "rank"}, "'regression' or 'classification'"),
        ({"group": SUBJECT}, "name of a column"),
        ({"table": np.eye(3)}, "path or a data frame"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        evaluate(**options)


def test_a_test_table_in_another_unit_is_warned_of_once_and_by_name():
    table = VISITS[["ward", "age", "arm"]].assign(age=RNG.uniform(20, 80, 120))
    with pytest.warns(kstarnn.QueryWarning) as caught:
        evaluate(table, test=table.assign(age=365 * table["age"]))
    assert [str(warning.message)[:27] for warning in caught] == ["Most values of column 'age'"]


def test_a_sure_model_has_no_suspects_and_is_calibrated_at_both_ends():
    arms = np.repeat(["A", "B"], [36, 24])
    result = evaluate(pl.DataFrame({"x": 50 * (arms == "A") + RNG.normal(size=60), "arm": arms}))
    assert "No training row's neighbours contradict it." in result.to_html()
    assert set(result._comparison.results.reliability.observed) == {0, 1}


def test_probabilities_tell_models_apart_where_one_class_dominates():
    rng = np.random.default_rng(0)
    exposed = np.arange(1500) % 4 == 0
    table = pl.DataFrame({"exposed": exposed, "ill": exposed & (rng.random(1500) < 0.3)})
    standing = evaluate(table, "ill").standing
    assert standing["error_rate"]["ignoring all columns"] == "alike"
    assert standing["brier"]["ignoring all columns"] == "better"
