"""Combine the tests of all the columns into one table, corrected for their number.

A column's p-value is its least, times the number of its aspects (Bonferroni). Holm's method then
adjusts for the number of columns: with m p-values in ascending order, the i-th becomes

    max over j <= i of (m - j + 1) p_j.
"""

from collections.abc import Sequence

import numpy as np

from kstarnn._drift.two_sample import Finding

SIGNIFICANCE_LEVEL = 0.03
"""The chance of any false alarm in a batch, on average over training sets.

Every batch is compared with the same training rows, so a model whose rows happen to be untypical
has more false alarms than that. The level leaves room for it below 5%, at a small cost in power.
"""


def adjusted_p_values(findings: Sequence[Sequence[Finding]]) -> np.ndarray:
    """Return a p-value for each column. It is 1 if the column has nothing to test."""
    p_values = np.array(
        [len(tests) * min(test.p_value for test in tests) if tests else 1.0 for tests in findings]
    )
    order = np.argsort(p_values, kind="stable")
    n_remaining = (sum(map(bool, findings)) - np.arange(len(order))).clip(1)
    p_values[order] = np.maximum.accumulate(n_remaining * p_values[order]).clip(max=1)
    return p_values


def drift_table(
    names: Sequence[object], findings: Sequence[Sequence[Finding]], importances: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the columns of `Model.drift`. An importance is NaN if it is not known."""
    p_values = adjusted_p_values(findings)
    drifted = p_values < SIGNIFICANCE_LEVEL
    changes = [""] * len(findings)
    sizes = np.array([max((test.size for test in tests), default=0.0) for tests in findings])
    for column in np.flatnonzero(drifted).tolist():
        change = _largest_change(findings[column], len(findings))
        changes[column] = change.description
        sizes[column] = change.size
    table = {
        "column": np.array(names, object),
        "drifted": drifted,
        "change": np.array(changes, object),
        "size": sizes,
        "p_value": p_values,
        "importance": importances,
    }
    order = np.lexsort((-sizes, -np.nan_to_num(importances), ~drifted))
    return {name: values[order] for name, values in table.items()}


def _largest_change(tests: Sequence[Finding], n_columns: int) -> Finding:
    """Return the largest of a drifted column's changes that are significant by themselves."""
    least = min(test.p_value for test in tests)
    limit = max(least, SIGNIFICANCE_LEVEL / (n_columns * len(tests)))
    # Rounded, so that of two descriptions of one change the first is taken.
    return max((test for test in tests if test.p_value <= limit), key=lambda t: round(t.size, 2))
