import numpy as np
import pytest

from kstarnn._workflow.folds import StudyDesign

SIZE = 120
RNG = np.random.default_rng(0)
GROUPS = RNG.integers(25, size=SIZE)
TIMES = {
    "distinct": RNG.normal(size=SIZE),
    "tied": RNG.integers(9, size=SIZE),
    "mostly one": np.r_[np.zeros(SIZE - 4), 1:5],
    "late bulk": np.r_[0, 0, 1:4, np.full(SIZE - 5, 9)],
}


def test_groups_stay_whole_and_every_row_is_tested_once():
    folds = list(StudyDesign(SIZE, GROUPS).folds(4))
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(SIZE))
    for train, test in folds:
        assert not set(GROUPS[train]) & set(GROUPS[test])
        assert len(train) + len(test) == SIZE
        assert abs(len(test) - SIZE / 4) < 10


def test_each_fold_gets_its_share_of_a_rare_class():
    classes = (np.arange(SIZE) < 8).astype(int)
    assert [classes[test].sum() for _, test in StudyDesign(SIZE).folds(4, classes)] == [2] * 4


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_each_fold_learns_from_all_the_past_and_nothing_else(times):
    folds = list(StudyDesign(SIZE, times=times).folds(4))
    assert len(folds) == 4
    for train, test in folds:
        assert train.tolist() == np.flatnonzero(times < times[test].min()).tolist()
    tested = np.concatenate([folds[0][0], *(test for _, test in folds)])
    assert sorted(tested) == list(range(SIZE))


def test_with_both_a_fold_tests_new_groups_at_later_times():
    times = TIMES["distinct"]
    folds = list(StudyDesign(SIZE, GROUPS, times).folds(3))
    assert len(folds) == 3
    for train, test in folds:
        assert times[train].max() < times[test].min()
        assert not set(GROUPS[train]) & set(GROUPS[test])
