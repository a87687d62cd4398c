"""Many runs on one table, summed up beside the published figures."""

import math
from collections.abc import Sequence
from statistics import median_low, mode
from typing import Any

import numpy as np
from scipy import stats

from kstarnn._paper.protocol import Run
from kstarnn._paper.published import METHODS, Published

LEVEL = 0.05
_SETTINGS = ("k", "sigma", "ratio")
_TIE = 1e-12  # Methods that all fall back on the nearest row differ by rounding alone.

Result = dict[str, dict[str, Any]]
"""The figures of each method, as `--json` prints them."""


def summarize(runs: Sequence[Run], published: Published) -> Result:
    errors = np.array([run.errors for run in runs])  # (splits, methods, test rows)
    means, outcomes = errors.mean(axis=2), [_outcome(run.errors) for run in runs]
    result: Result = {}
    for at, (method, setting) in enumerate(zip(METHODS, _SETTINGS, strict=True)):
        result[method] = {
            "mean": float(means[:, at].mean()),
            "sd": float(means[:, at].std(ddof=1)) if len(runs) > 1 else math.nan,
            "row_sd": float(errors[:, at].std(axis=1, ddof=1).mean()),
            setting: mode(run.choices[at] for run in runs),
            "wins": sum(winner == at for winner, _ in outcomes),
            "significant_wins": sum(winner == at and p < LEVEL for winner, p in outcomes),
            "published": {"mean": published.errors[at], "row_sd": published.row_sds[at]},
        }
    for at, method in enumerate(METHODS[:-1]):
        result[method]["p_value"] = resampled_p_value(means[:, at] - means[:, -1])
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
    """Test the splits' paired differences, with the correction of Nadeau and Bengio (2003).

    The splits share their rows, so more of them cannot make a difference certain. The mean's
    variance gains (test rows / training rows) times that of one split, here one times.
    """
    return _p_value(differences, 1 / len(differences) + 1)


def _outcome(errors: np.ndarray) -> tuple[int | None, float]:
    """Return one split's best method, and its paired t-test against the second over the rows."""
    best, second = np.argsort(errors.mean(axis=1))[:2]
    differences = errors[second] - errors[best]
    if differences.mean() <= _TIE:
        return None, 1.0
    return int(best), _p_value(differences, 1 / len(differences))


def _p_value(differences: np.ndarray, variance_share: float) -> float:
    if len(differences) < 2:
        return math.nan
    error = max(math.sqrt(differences.var(ddof=1) * variance_share), _TIE)
    return float(2 * stats.t.sf(abs(differences.mean()) / error, len(differences) - 1))
