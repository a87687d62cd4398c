"""Test whether a column has the same distribution in a batch as in training.

Each aspect of a column has its own test, so that a change in one is not diluted by the others:

    the share of blanks, or of zeros     Fisher's exact test
    the other numbers, or dates          Kolmogorov-Smirnov, and Mann-Whitney on the magnitudes
    numbers that recur                   Fisher's test of the share that training lacks
    labels                               chi-squared, and Fisher's test of each and of unseen ones

Where several tests serve one aspect, the least p-value is multiplied by their number (Bonferroni).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from kstarnn._columns.kinds import DATE, NUMBER
from kstarnn._columns.messages import quote
from kstarnn._drift.wording import describe_quantities, shares_in_words

# Tests use at most this many rows of each side. More would find only changes too small to matter.
_MOST_ROWS = 20_000
# Labels with a smaller expected count on either side are pooled, as the chi-squared test needs.
_LEAST_EXPECTED_COUNT = 5
_FLOAT32_BITS = 24


class Finding(NamedTuple):
    """The result of testing one aspect of a column. `size` is a difference in shares of rows."""

    p_value: float
    size: float
    description: str


def sample_rows(rows: np.ndarray) -> np.ndarray:
    """Return the rows to test: all of them, or a fixed random sample if there are many."""
    if len(rows) <= _MOST_ROWS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))


def fisher_p_values(
    training_counts: ArrayLike, n_training: int, batch_counts: ArrayLike, n_batch: int
) -> np.ndarray:
    """Return the two-sided p-value of each pair of counts, as twice the smaller tail.

    Without drift, and given the total of a pair, the batch's count is hypergeometric.
    """
    shape = (n_training + n_batch, np.add(training_counts, batch_counts), n_batch)
    lower = stats.hypergeom.cdf(batch_counts, *shape)
    upper = stats.hypergeom.sf(np.subtract(batch_counts, 1), *shape)
    return np.minimum(2 * np.minimum(lower, upper), 1.0)


def compare_shares(training: np.ndarray, batch: np.ndarray, adjective: str) -> list[Finding]:
    """Compare two masks. There is nothing to test if all their entries are the same."""
    counts = np.count_nonzero(training), np.count_nonzero(batch)
    if not (len(training) and len(batch) and 0 < sum(counts) < len(training) + len(batch)):
        return []
    p_value = fisher_p_values(counts[0], len(training), counts[1], len(batch))
    before = float(training.mean())
    after = float(batch.mean())
    return [Finding(float(p_value), abs(after - before), shares_in_words(adjective, before, after))]


def compare_quantities(
    training: np.ndarray, batch: np.ndarray, kind: str = NUMBER
) -> list[Finding]:
    """Compare numbers, dates or times of day, in which NaN is a blank."""
    findings = compare_shares(np.isnan(training), np.isnan(batch), "blank")
    training, batch = (_rounded(values[~np.isnan(values)], kind) for values in (training, batch))
    if kind != NUMBER:
        return findings + _compare_values(training, batch, kind)
    findings += compare_shares(training == 0, batch == 0, "zero")
    for finding in _compare_values(training[training != 0], batch[batch != 0], kind):
        # A change among the values that are not zero concerns only their share of the rows.
        share = min(np.mean(training != 0), np.mean(batch != 0))
        note = ", zeros apart" if share < 0.9 else ""
        findings.append(
            Finding(finding.p_value, float(finding.size * share), finding.description + note)
        )
    return findings


def _rounded(values: np.ndarray, kind: str) -> np.ndarray:
    """Round to the precision of float32, or a date to a millisecond.

    Otherwise a value that many rows share would seem to have moved, if arithmetic or a file has
    changed its last digits.
    """
    if kind == DATE:
        return values.round(3)
    mantissas, exponents = np.frexp(values.astype(np.float64))
    with np.errstate(over="ignore"):
        rounded = np.ldexp(np.ldexp(mantissas, _FLOAT32_BITS).round(), exponents - _FLOAT32_BITS)
    return np.nan_to_num(rounded)


def _compare_values(training: np.ndarray, batch: np.ndarray, kind: str) -> list[Finding]:
    if not (len(training) and len(batch)):
        return []
    if min(training.min(), batch.min()) == max(training.max(), batch.max()):
        return []
    # The asymptotic test is undefined for one value on each side.
    method = "asymp" if len(training) + len(batch) > 100 else "exact"
    distance = stats.ks_2samp(training, batch, method=method)
    # Ranks of magnitudes are the more sensitive to a change of unit, whatever the signs.
    ranks = stats.mannwhitneyu(np.abs(training), np.abs(batch))
    p_values = [distance.pvalue, ranks.pvalue]
    # Where most numbers recur, as counts and round prices do, a few new ones are strong evidence.
    distinct, counts = np.unique(training, return_counts=True)
    n_single = int(np.count_nonzero(counts == 1))
    if 2 * n_single < len(training):
        n_unseen = int(np.count_nonzero(~np.isin(batch, distinct)))
        p_values.append(_unseen_p_value(n_single, len(training), n_unseen, len(batch)))
    p_value = min(len(p_values) * np.nanmin(p_values), 1.0)
    description = describe_quantities(training, batch, kind)
    return [Finding(float(p_value), float(distance.statistic), description)]


def compare_labels(
    training: np.ndarray, batch: np.ndarray, labels: Sequence[str | None]
) -> list[Finding]:
    """Compare positions in `labels`, in which -1 is a blank. A label is None if it is not known."""
    findings = compare_shares(training < 0, batch < 0, "blank")
    counts = np.array(
        [np.bincount(codes[codes >= 0], minlength=len(labels)) for codes in (training, batch)]
    )
    if not counts.any(axis=1).all():
        return findings
    return findings + _compare_unseen(counts, labels) + _compare_frequencies(counts, labels)


def _unseen_p_value(n_single: int, n_training: int, n_unseen: int, n_batch: int) -> float:
    """Test whether more of a batch's values are new than expected.

    A training row would itself be new if its value occurs once, so the share of such rows is the
    share to expect (the Good-Turing estimate). Its variance is up to twice a binomial's, for which
    the test halves the training counts.
    """
    training = [(n_single + 1) // 2, (n_training - n_single) // 2]
    table = [[n_unseen, n_batch - n_unseen], training]
    return float(stats.fisher_exact(table, alternative="greater").pvalue)


def _compare_unseen(counts: np.ndarray, labels: Sequence[str | None]) -> list[Finding]:
    n_training, n_batch = counts.sum(axis=1)
    unseen = counts[1] * (counts[0] == 0)
    if not unseen.any():
        return []
    n_single = int(np.count_nonzero(counts[0] == 1))
    p_value = _unseen_p_value(n_single, n_training, unseen.sum(), n_batch)
    share = unseen.sum() / n_batch
    example = labels[unseen.argmax()]
    description = f"{share:.0%} have labels that training lacks"
    description += "" if example is None else f", such as {quote(example, 30)}"
    return [Finding(float(p_value), float(max(share - n_single / n_training, 0)), description)]


def _compare_frequencies(counts: np.ndarray, labels: Sequence[str | None]) -> list[Finding]:
    sizes = counts.sum(axis=1)
    is_common = counts.sum(axis=0) * sizes.min() / sizes.sum() >= _LEAST_EXPECTED_COUNT
    names = [labels[position] for position in np.flatnonzero(is_common).tolist()]
    table = counts[:, is_common]
    if (rare := counts[:, ~is_common].sum(axis=1)).any():
        table = np.column_stack([table, rare])
        names.append(None)
    if len(names) < 2:
        return []
    each = fisher_p_values(table[0], sizes[0], table[1], sizes[1])
    p_value = each.min()  # With two labels, both tests are the same one.
    if len(names) > 2:
        p_value = 2 * len(names) * each.min()
        # The pooled labels may themselves be too few for the chi-squared test.
        is_ample = table.sum(axis=0) * sizes.min() / sizes.sum() >= _LEAST_EXPECTED_COUNT
        p_value = min(p_value, 2 * stats.chi2_contingency(table[:, is_ample]).pvalue, 1.0)
    before, after = table / sizes[:, None]
    changes = np.abs(after - before)
    moved = int(changes.argmax())
    name = "a rare label" if names[moved] is None else quote(names[moved], 30)
    description = shares_in_words(name, before[moved], after[moved])
    return [Finding(float(p_value), float(changes[moved]), description)]
