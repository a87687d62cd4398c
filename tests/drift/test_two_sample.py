import numpy as np
import pytest
from scipy import stats

from kstarnn._columns.kinds import DATE, TIME_OF_DAY
from kstarnn._drift.table import adjusted_p_values, drift_table
from kstarnn._drift.two_sample import Finding, compare_labels, compare_quantities, compare_shares


def change(findings):
    return drift_table(["x"], [findings], np.ones(1))["change"][0]


def test_shares_get_twice_the_smaller_tail_of_fishers_test():
    [finding] = compare_shares(np.arange(200) < 10, np.arange(100) < 20, "blank")
    one_sided = stats.fisher_exact([[20, 80], [10, 190]], alternative="greater").pvalue
    assert finding.p_value == pytest.approx(2 * one_sided)
    assert finding.size == pytest.approx(0.15)
    assert finding.description == "20% are blank, against 5% in training"


def test_holms_method_by_hand():
    least = [0.04, 0.01, 0.011]
    findings = [*([Finding(p, 0, "")] for p in least), []]
    assert adjusted_p_values(findings) == pytest.approx([0.04, 0.03, 0.03, 1])


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda x: 1.3 * x, "about 1.3 times as large: median 130, against 100"),
        (lambda x: 0 * x, "100% are zero, against 0%"),
        (lambda x: x - 60, "lower: median 40, against 100"),
        (lambda x: 100 + (x - 100) / 10, "most lie from 96 to 104, against 60 to 140"),
        (lambda x: np.where(x < 80, np.nan, x), "30% are blank, against 0%"),
    ],
)
def test_a_change_is_named(damage, words):
    values = np.linspace(50, 150, 1001)
    assert words in change(compare_quantities(values, damage(values)))


def test_dates_and_times_are_shown_as_such():
    days = 86_400.0 * np.arange(101)
    assert "later: median 1970-05-31, against 1970-02-20" in change(
        compare_quantities(days, days + days[-1], DATE)
    )
    times = 60.0 * np.arange(101)
    assert "median 01:50, against 00:50" in change(
        compare_quantities(times, times + 3600, TIME_OF_DAY)
    )


def test_the_last_digits_of_a_shared_value_are_no_change(rng):
    values = rng.choice([0.1, 0.3, 0.7], 500)
    assert not change(compare_quantities(values.astype(np.float32), values * (1 + 1e-15)))


def test_rare_labels_that_are_all_respelled_are_found(rng):
    labels = [str(position) for position in range(800)]
    training = rng.integers(400, size=1500)
    assert not change(compare_labels(training, rng.integers(400, size=300), labels))
    respelled = rng.integers(400, 800, size=300)
    assert "100% have labels that training lacks" in change(
        compare_labels(training, respelled, labels)
    )


def test_false_alarms_are_within_the_level(rng):
    def draw(size):
        skewed = rng.lognormal(size=size) * (rng.random(size) < 0.7)
        return np.where(rng.random(size) < 0.1, np.nan, skewed), rng.zipf(1.5, size).clip(0, 999)

    least = []
    for _ in range(150):
        numbers, codes = zip(draw(300), draw(150), strict=True)
        findings = [compare_quantities(*numbers), compare_labels(*codes, [None] * 1000)]
        least.append(adjusted_p_values(findings).min())
    assert 0.02 < np.mean(np.array(least) < 0.2) <= 0.2


@pytest.mark.parametrize("batch", [[1.0], [np.nan], [0.0], [1e308, -1e308], [5e-324]])
@pytest.mark.parametrize("training", [[2.0], [np.nan], [0.0] * 200, [-1.7e308, 1.7e308] * 100])
@pytest.mark.filterwarnings("error")
def test_degenerate_columns_give_valid_p_values(training, batch):
    findings = compare_quantities(np.array(training), np.array(batch))
    assert 0 <= adjusted_p_values([findings])[0] <= 1
