"""What the held-out answers say beyond one score for each model."""

import numpy as np
from numpy.typing import NDArray

from kstarnn._workflow.evaluation.findings import Reliability
from kstarnn._workflow.evaluation.trials import Trial
from kstarnn._workflow.folds import Positions, StudyDesign
from kstarnn._workflow.scores import ranking_losses, recalls, surely_positive

Scores = dict[str, dict[str, float]]

_BANDS, _MOST_BINS, _ROWS_PER_BIN = 5, 10, 30
# A smaller bin would show mostly chance.
_FEWEST_SHOWN = 8


def scores_and_spread(pooled: Trial, folds: list[Trial]) -> tuple[Scores, Scores]:
    """Return the scores of all the rows together, and their standard deviations over the folds."""
    scores, by_fold = pooled.scores(), [fold.scores() for fold in folds]
    spread: Scores = {}
    for model, row in scores.items() if len(folds) > 1 else ():
        for metric in row:
            values = np.array([fold[model][metric] for fold in by_fold])
            values = values[np.isfinite(values)]
            unit = np.abs(values).max(initial=0) or 1.0  # so that squares cannot overflow
            deviation = unit * np.std(values / unit, ddof=1) if len(values) > 1 else np.nan
            spread.setdefault(model, {})[metric] = float(deviation)
            # Pooled, the AUC would rank one fold's probabilities against another model's.
            if metric == "auc" and len(values):
                row[metric] = float(values.mean())
    return scores, spread


def standing(pooled: Trial, design: StudyDesign) -> dict[str, dict[str, str]]:
    """Compare our model with each peer, row by row, in each measure that ranks them."""
    units, ours = design.units(), ranking_losses(pooled.actual, pooled.ours)
    found: dict[str, dict[str, str]] = {metric: {} for metric in ours}
    for peer, outputs in list(pooled.outputs.items())[1:]:
        for metric, losses in ranking_losses(pooled.actual, outputs).items():
            gains = losses - ours[metric]
            better, worse = surely_positive(gains, units), surely_positive(-gains, units)
            found[metric][peer] = "better" if better else "worse" if worse else "alike"
    return found


def recall(pooled: Trial, classes: list[str]) -> Scores:
    return {
        model: dict(zip(classes, recalls(pooled.actual, outputs).tolist(), strict=True))
        for model, outputs in pooled.outputs.items()
        if classes
    }


def reliability(pooled: Trial, classes: list[str]) -> Reliability | None:
    """Follow the rarer of two classes, or among more the class that was predicted."""
    if not classes:
        return None
    label, followed = None, pooled.ours.argmax(axis=1)
    if len(classes) == 2:
        rarer = int(np.bincount(pooled.actual, minlength=2).argmin())
        label, followed = classes[rarer], np.full(len(followed), rarer)
    given, right = pooled.ours[np.arange(len(followed)), followed], pooled.actual == followed
    members = _bins(given)
    means = ([float(values[rows].mean()) for rows in members] for values in (given, right))
    return Reliability(label, *means)


def _bins(given: NDArray[np.float64]) -> list[Positions]:
    """Cut probabilities into bands, and a crowded band into bins of about equally many rows."""
    bands, bins = np.minimum(given * _BANDS, _BANDS - 1).astype(int), []
    for rows in (np.flatnonzero(bands == band) for band in np.unique(bands)):
        count = max(1, len(rows) // max(_ROWS_PER_BIN, len(given) // _MOST_BINS))
        # Equal probabilities stay together.
        parts = np.searchsorted(np.quantile(given[rows], np.arange(1, count) / count), given[rows])
        bins += [rows[parts == part] for part in np.unique(parts)]
    return [rows for rows in bins if len(rows) >= _FEWEST_SHOWN] or bins
