"""How the commands treat identifiers, and targets that are written like dates."""

import numpy as np
import pytest

SHUFFLED = np.random.default_rng(0).permutation(9000)[:40]


def test_only_identifiers_are_left_out(prepare):
    notes = []
    columns = {"parcel": SHUFFLED, "entry": range(40), "day": range(40), "price": SHUFFLED}
    training = prepare(columns | {"kadaster": 526_000_000 + SHUFFLED, "y": SHUFFLED / 7}, notes)
    assert list(training.left_out) == ["parcel", "entry"]
    assert ["'kadaster'" in note and "--ignore" in note for note in notes] == [True]


@pytest.mark.parametrize(
    ("target", "task"),
    [
        (["2020Q1", "2020Q2"] * 20, "classification"),
        ([20240101 + 100 * (day % 3) + day // 3 for day in range(40)], "regression"),
    ],
)
def test_a_target_is_not_refused_as_quarters_or_compact_dates(prepare, target, task):
    assert prepare({"x": SHUFFLED / 7, "y": target}).task == task
