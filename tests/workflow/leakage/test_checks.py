import numpy as np
import polars as pl
import pytest

from kstarnn._workflow.folds import StudyDesign
from kstarnn._workflow.leakage.checks import check_skill, check_table
from kstarnn._workflow.leakage.overlap import find_overlap
from kstarnn._workflow.scores import HeldOutAnswers

SIZE = 300
RNG = np.random.default_rng(0)
A, B, NOISE = RNG.normal(size=(3, SIZE))
PRICE = 50 + 5 * A + 5 * B + 4 * NOISE
CLASS = np.where(PRICE > 50, "yes", "no")
SUBJECT = RNG.permutation(SIZE) // 6
CODES, EFFECT = 1000 + RNG.permutation(SIZE)[SUBJECT], RNG.normal(size=SIZE)[SUBJECT]
DAYS = np.datetime64("2022-01-01") + np.arange(SIZE)
WALK = 2 * RNG.normal(size=SIZE).cumsum() + np.linspace(0, 40, SIZE)


@pytest.fixture
def detect(prepare):
    def detect(columns, test=None, **options):
        training = prepare({"a": A, "b": B} | columns, **options)
        return [(problem.kind, problem.column) for problem in check_table(training, test)]

    return detect


@pytest.mark.parametrize(
    ("y", "x"),
    [
        (PRICE, 0.11 * PRICE),
        (PRICE, np.round(900 / PRICE)),
        (np.exp(PRICE / 4), PRICE + 0.1 * RNG.normal(size=SIZE)),
        (PRICE * 1e200, PRICE),
        (PRICE, [f"band {int(y // 4)}" for y in PRICE]),
        (CLASS, PRICE),
        (CLASS, np.where(CLASS == "yes", "closed", "open")),
        (CLASS, np.where(CLASS == "yes", DAYS, np.datetime64("NaT", "D"))),
    ],
)
def test_a_leak_is_found_until_it_is_ignored(detect, y, x):
    assert detect({"x": x, "y": y}) == [("leak", "x")]
    assert detect({"x": x, "y": y}, ignore=["x"]) == []


def test_two_leaks_do_not_excuse_each_other(detect):
    both = detect({"tax": 0.2 * PRICE, "total": 1.2 * PRICE, "y": PRICE})
    assert sorted(both) == [("leak", "tax"), ("leak", "total")]


@pytest.mark.parametrize(
    "columns",
    [
        {"y": 5 * A + NOISE},
        {"y": 3 * A + 2 * B},
        {"a": A + 12 * (CLASS == "yes"), "b": B - 12 * (CLASS == "yes"), "y": CLASS},
        {"region": [f"r{at % 6}" for at in SUBJECT], "y": 9 * (SUBJECT % 6) + 3 * NOISE},
        {"town": [f"t{at % 25}" for at in SUBJECT], "y": SUBJECT % 25 + 3 * NOISE},
        {"age": 20 + SUBJECT, "y": np.sin(SUBJECT / 9) + NOISE / 3},
        {"patient_id": CODES, "y": PRICE},
        {"date": DAYS, "y": PRICE},
        {"birth_date": DAYS, "y": PRICE + WALK},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_honest_tables_draw_no_warning(detect, columns):
    assert detect(columns) == []


@pytest.mark.parametrize("y", [PRICE + 12 * EFFECT, np.where(EFFECT > 0, "u", "v")])
@pytest.mark.parametrize("ids", [CODES, [f"P{code}" for code in CODES]])
def test_subjects_are_found_until_they_are_grouped(detect, ids, y):
    assert detect({"ref": ids, "y": y}) == [("subjects", "ref")]
    assert detect({"ref": ids, "y": y}, group="ref") == []


def test_ignoring_an_identifier_does_not_hide_subjects_who_have_traits(detect):
    height = RNG.normal(size=SIZE)[SUBJECT]
    columns = {"ref": CODES, "a": height, "b": height[::-1][SUBJECT], "y": EFFECT}
    assert detect(columns, ignore=["ref"]) == [("subjects", "ref")]


def test_subjects_are_found_in_a_table_too_large_to_check_whole(prepare):
    owner = RNG.permutation(30_000) // 3
    y = RNG.normal(size=10_000)[owner] + RNG.normal(size=30_000) / 3
    training = prepare({"ref": 7 * owner + 5, "x": RNG.normal(size=30_000), "y": y})
    assert [problem.kind for problem in check_table(training)] == ["subjects"]


@pytest.mark.parametrize(
    ("name", "times"),
    [("sold", DAYS), ("sold", DAYS[::-1]), ("year", 1990 + np.arange(SIZE) // 10)],
)
def test_a_time_series_is_found_until_its_time_is_given(detect, name, times):
    assert detect({name: times, "y": PRICE + WALK}) == [("time", name)]
    assert detect({name: times, "y": PRICE + WALK}, time=name) == []


@pytest.mark.parametrize("day", [110, 200])
def test_one_sudden_change_is_found(detect, day):
    y = PRICE + 20 * (np.arange(SIZE) > day)
    assert detect({"sold": DAYS, "y": y}) == [("time", "sold")]


def test_a_fair_test_table_stops_the_warnings(detect):
    columns = {"ref": CODES, "y": PRICE + 12 * EFFECT}
    assert detect(columns, pl.DataFrame({"ref": CODES * 1.0})) == [("subjects", "ref")]
    assert detect(columns, pl.DataFrame({"ref": CODES + 0.5})) == []
    columns, days = {"sold": DAYS, "y": PRICE + WALK}, DAYS.astype("M8[us]")
    assert detect(columns, pl.DataFrame({"sold": days})) == [("time", "sold")]
    assert detect(columns, pl.DataFrame({"sold": days + np.timedelta64(SIZE, "D")})) == []


def test_test_rows_that_were_trained_on_are_counted_and_scored_apart(prepare):
    table = prepare({"a": A, "y": PRICE}).values
    training, test = prepare(table[:200]), table[190:]
    answers = PRICE[190:] + np.where(np.arange(110) < 10, 1, 3)
    (problem,) = find_overlap(training, test, PRICE[190:], answers)
    assert (problem.facts, problem.errors) == ({"seen": 10, "rows": 110}, pytest.approx((1, 3)))
    assert find_overlap(training, table[200:], PRICE[200:], PRICE[200:]) == []


def test_rows_that_repeat_by_chance_draw_no_warning(prepare):
    table = prepare({"a": A.round(), "b": B > 0, "y": CLASS}).values
    assert find_overlap(prepare(table[:200]), table[200:], A[200:], A[200:]) == []


@pytest.mark.parametrize(("share", "warned"), [(-0.1, True), (0.001, True), (0.1, False)])
def test_skill(share, warned):
    outputs = share * (A + NOISE) if share > 0 else NOISE
    answers = HeldOutAnswers(A, outputs, np.zeros(SIZE), StudyDesign(SIZE))
    assert bool(check_skill("y", answers)) == warned


@pytest.mark.parametrize("are_subjects", [True, False])
def test_a_leak_through_the_numbers_of_subjects_is_cured_by_groups(prepare, rng, are_subjects):
    cow = np.repeat(np.arange(60), 8)
    weight = rng.normal(600, 50, 60)[cow] * are_subjects + rng.normal(0, 3, len(cow))
    feed = np.array(["hay", "silage", "mixed"])[cow // 20]
    problems = check_table(prepare({"cow": cow + 1, "weight": weight, "y": feed}))
    assert ("subjects" in [problem.kind for problem in problems]) == are_subjects
