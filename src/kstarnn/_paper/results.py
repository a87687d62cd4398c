"""Summarise many runs on one table, and set them beside the published figures."""

import math
from collections.abc import Sequence
from statistics import median_low, mode
from typing import Any

import numpy as np
from scipy import stats

from kstarnn._paper.protocol import Run
from kstarnn._paper.published import METHODS, Published

SIGNIFICANCE_LEVEL = 0.05
_SETTINGS = ("k", "sigma", "ratio")
# Smaller differences are ties. Methods that all use only the nearest row differ by rounding.
_TIE = 1e-12

Result = dict[str, dict[str, Any]]
"""The figures of each method, as `--json` prints them."""


def summarize(runs: Sequence[Run], published: Published) -> Result:
    # The shape is (splits, methods, test rows).
    errors = np.array([run.errors for run in runs])
    means = errors.mean(axis=2)
    outcomes = [_outcome(run.errors) for run in runs]
    result: Result = {}
    for index, (method, setting) in enumerate(zip(METHODS, _SETTINGS, strict=True)):
        result[method] = {
            "mean": float(means[:, index].mean()),
            "sd": float(means[:, index].std(ddof=1)) if len(runs) > 1 else math.nan,
            "row_sd": float(errors[:, index].std(axis=1, ddof=1).mean()),
            setting: mode(run.choices[index] for run in runs),
            "wins": sum(winner == index for winner, _ in outcomes),
            "significant_wins": sum(
                winner == index and p < SIGNIFICANCE_LEVEL for winner, p in outcomes
            ),
            "published": {"mean": published.errors[index], "row_sd": published.row_sds[index]},
        }
    for index, method in enumerate(METHODS[:-1]):
        result[method]["p_value"] = resampled_p_value(means[:, index] - means[:, -1])
    ends = zip(*(run.k_range for run in runs), strict=True)
    result["kstar"]["k_range"] = [median_low(end) for end in ends]
    result["knn"]["published"]["k"] = published.k
    result["nadaraya_watson"]["published"]["sigma"] = published.sigma
    result["kstar"]["published"] |= {
        "k_range": list(published.k_range),
        "significant": published.significant,
    }
    return result


def resampled_p_value(differences: np.ndarray) -> float:
    """Return the p-value of the corrected resampled t-test of Nadeau and Bengio (2003).

    The J splits share their rows, so more splits cannot make a difference certain. With d the
    paired differences, and equally many test and training rows here,

        t = mean(d) / sqrt((1 / J + test rows / training rows) * var(d)).
    """
    return _p_value(differences, 1 / len(differences) + 1)


def _outcome(errors: np.ndarray) -> tuple[int | None, float]:
    """Return one split's best method, and the p-value of its paired t-test against the second."""
    best, second = np.argsort(errors.mean(axis=1))[:2]
    differences = errors[second] - errors[best]
    if differences.mean() <= _TIE:
        return None, 1.0
    return int(best), _p_value(differences, 1 / len(differences))


def _p_value(differences: np.ndarray, variance_factor: float) -> float:
    if len(differences) < 2:
        return math.nan
    standard_error = max(math.sqrt(differences.var(ddof=1) * variance_factor), _TIE)
    return float(2 * stats.t.sf(abs(differences.mean()) / standard_error, len(differences) - 1))
