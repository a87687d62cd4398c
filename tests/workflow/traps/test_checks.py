import numpy as np
import polars as pl
import pytest

from kstarnn._workflow.folds import StudyDesign
from kstarnn._workflow.scores import HeldOutAnswers
from kstarnn._workflow.traps.checks import check_skill, check_table
from kstarnn._workflow.traps.overlap import find_overlap

SIZE = 300
RNG = np.random.default_rng(0)
A, B, NOISE = RNG.normal(size=(3, SIZE))
AMOUNT = 50 + 5 * A + 5 * B + 4 * NOISE
CLASS = np.where(AMOUNT > 50, "yes", "no")
OWNER = RNG.permutation(SIZE) // 6
CODES, EFFECT = 1000 + RNG.permutation(SIZE)[OWNER], RNG.normal(size=SIZE)[OWNER]
DAYS = np.datetime64("2022-01-01") + np.arange(SIZE)
WALK = 2 * RNG.normal(size=SIZE).cumsum() + np.linspace(0, 40, SIZE)


@pytest.fixture
def found(understand):
    def found(columns, test=None, **options):
        training = understand({"a": A, "b": B} | columns, **options)
        return [(trap.kind, trap.column) for trap in check_table(training, test)]

    return found


@pytest.mark.parametrize(
    ("y", "x"),
    [
        (AMOUNT, 0.11 * AMOUNT),
        (AMOUNT, np.round(900 / AMOUNT)),
        (np.exp(AMOUNT / 4), AMOUNT + 0.1 * RNG.normal(size=SIZE)),
        (AMOUNT * 1e200, AMOUNT),
        (AMOUNT, [f"band {int(y // 4)}" for y in AMOUNT]),
        (CLASS, AMOUNT),
        (CLASS, np.where(CLASS == "yes", "closed", "open")),
        (CLASS, np.where(CLASS == "yes", DAYS, np.datetime64("NaT", "D"))),
    ],
)
def test_a_leak_is_found_until_it_is_ignored(found, y, x):
    assert found({"x": x, "y": y}) == [("leak", "x")]
    assert found({"x": x, "y": y}, ignore=["x"]) == []


def test_two_leaks_do_not_excuse_each_other(found):
    both = found({"tax": 0.2 * AMOUNT, "total": 1.2 * AMOUNT, "y": AMOUNT})
    assert sorted(both) == [("leak", "tax"), ("leak", "total")]


@pytest.mark.parametrize(
    "columns",
    [
        {"y": 5 * A + NOISE},
        {"y": 3 * A + 2 * B},
        {"a": A + 12 * (CLASS == "yes"), "b": B - 12 * (CLASS == "yes"), "y": CLASS},
        {"region": [f"r{at % 6}" for at in OWNER], "y": 9 * (OWNER % 6) + 3 * NOISE},
        {"town": [f"t{at % 25}" for at in OWNER], "y": OWNER % 25 + 3 * NOISE},
        {"age": 20 + OWNER, "y": np.sin(OWNER / 9) + NOISE / 3},
        {"patient_id": CODES, "y": AMOUNT},
        {"date": DAYS, "y": AMOUNT},
        {"birth_date": DAYS, "y": AMOUNT + WALK},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_honest_tables_draw_no_warning(found, columns):
    assert found(columns) == []


@pytest.mark.parametrize("y", [AMOUNT + 12 * EFFECT, np.where(EFFECT > 0, "u", "v")])
@pytest.mark.parametrize("ids", [CODES, [f"P{code}" for code in CODES]])
def test_subjects_are_found_until_they_are_grouped(found, ids, y):
    assert found({"ref": ids, "y": y}) == [("subjects", "ref")]
    assert found({"ref": ids, "y": y}, group="ref") == []


def test_ignoring_an_identifier_does_not_hide_subjects_who_have_traits(found):
    height = RNG.normal(size=SIZE)[OWNER]
    columns = {"ref": CODES, "a": height, "b": height[::-1][OWNER], "y": EFFECT}
    assert found(columns, ignore=["ref"]) == [("subjects", "ref")]


def test_subjects_are_found_in_a_table_too_large_to_probe_whole(understand):
    owner = RNG.permutation(30_000) // 3
    y = RNG.normal(size=10_000)[owner] + RNG.normal(size=30_000) / 3
    training = understand({"ref": 7 * owner + 5, "x": RNG.normal(size=30_000), "y": y})
    assert [trap.kind for trap in check_table(training)] == ["subjects"]


@pytest.mark.parametrize(
    ("name", "times"),
    [("sold", DAYS), ("sold", DAYS[::-1]), ("year", 1990 + np.arange(SIZE) // 10)],
)
def test_a_time_series_is_found_until_its_time_is_given(found, name, times):
    assert found({name: times, "y": AMOUNT + WALK}) == [("time", name)]
    assert found({name: times, "y": AMOUNT + WALK}, time=name) == []


@pytest.mark.parametrize("day", [110, 200])
def test_one_sudden_change_is_found(found, day):
    y = AMOUNT + 20 * (np.arange(SIZE) > day)
    assert found({"sold": DAYS, "y": y}) == [("time", "sold")]


def test_a_fair_test_table_stops_the_warnings(found):
    columns = {"ref": CODES, "y": AMOUNT + 12 * EFFECT}
    assert found(columns, pl.DataFrame({"ref": CODES * 1.0})) == [("subjects", "ref")]
    assert found(columns, pl.DataFrame({"ref": CODES + 0.5})) == []
    columns, days = {"sold": DAYS, "y": AMOUNT + WALK}, DAYS.astype("M8[us]")
    assert found(columns, pl.DataFrame({"sold": days})) == [("time", "sold")]
    assert found(columns, pl.DataFrame({"sold": days + np.timedelta64(SIZE, "D")})) == []


def test_test_rows_that_were_trained_on_are_counted_and_scored_apart(understand):
    table = understand({"a": A, "y": AMOUNT}).values
    training, test = understand(table[:200]), table[190:]
    answers = AMOUNT[190:] + np.where(np.arange(110) < 10, 1, 3)
    (trap,) = find_overlap(training, test, AMOUNT[190:], answers)
    assert (trap.facts, trap.errors) == ({"seen": 10, "rows": 110}, pytest.approx((1, 3)))
    assert find_overlap(training, table[200:], AMOUNT[200:], AMOUNT[200:]) == []


def test_rows_that_repeat_by_chance_draw_no_warning(understand):
    table = understand({"a": A.round(), "b": B > 0, "y": CLASS}).values
    assert find_overlap(understand(table[:200]), table[200:], A[200:], A[200:]) == []


@pytest.mark.parametrize(("share", "warned"), [(-0.1, True), (0.001, True), (0.1, False)])
def test_skill(share, warned):
    outputs = share * (A + NOISE) if share > 0 else NOISE
    answers = HeldOutAnswers(A, outputs, np.zeros(SIZE), StudyDesign(SIZE))
    assert bool(check_skill("y", answers)) == warned
