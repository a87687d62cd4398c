"""Statistics of held-out predictions: scores, paired comparisons, recall and calibration."""

import numpy as np
from numpy.typing import NDArray

from kstarnn._workflow.evaluation.predictions import SplitPredictions
from kstarnn._workflow.evaluation.results import Reliability
from kstarnn._workflow.folds import Positions, StudyDesign
from kstarnn._workflow.scores import is_significantly_positive, ranking_losses, recalls

Scores = dict[str, dict[str, float]]

# A reliability diagram cuts the probabilities into bands of equal width, and crowded bands into
# bins. More bins show more detail, but each is noisier.
_N_BANDS = 5
_TARGET_BINS = 10
_ROWS_PER_BIN = 30
# The frequency in a smaller bin would be mostly noise.
_MIN_ROWS_SHOWN = 8


def scores_and_spread(
    pooled: SplitPredictions, folds: list[SplitPredictions]
) -> tuple[Scores, Scores]:
    """Return the scores of all the rows together, and their standard deviations over the folds."""
    scores = pooled.scores()
    by_fold = [fold.scores() for fold in folds]
    spread: Scores = {}
    if len(folds) == 1:
        return scores, spread
    for model, row in scores.items():
        for metric in row:
            values = np.array([fold[model][metric] for fold in by_fold])
            values = values[np.isfinite(values)]
            # Dividing by the largest value keeps the squares from overflowing.
            scale = np.abs(values).max(initial=0) or 1.0
            deviation = scale * np.std(values / scale, ddof=1) if len(values) > 1 else np.nan
            spread.setdefault(model, {})[metric] = float(deviation)
            # The AUC is averaged over the folds. Pooling would rank the probabilities of one fold's
            # model against those of another.
            if metric == "auc" and len(values):
                row[metric] = float(values.mean())
    return scores, spread


def standing(pooled: SplitPredictions, design: StudyDesign) -> dict[str, dict[str, str]]:
    """Compare our model with each baseline, by a paired t-test of the rows' losses."""
    units = design.units()
    our_losses = ranking_losses(pooled.actual, pooled.our_outputs)
    verdicts: dict[str, dict[str, str]] = {metric: {} for metric in our_losses}
    for baseline, outputs in list(pooled.outputs.items())[1:]:
        for metric, losses in ranking_losses(pooled.actual, outputs).items():
            gains = losses - our_losses[metric]
            better = is_significantly_positive(gains, units)
            worse = is_significantly_positive(-gains, units)
            verdicts[metric][baseline] = "better" if better else "worse" if worse else "alike"
    return verdicts


def recall(pooled: SplitPredictions, classes: list[str]) -> Scores:
    """Return each model's recall of each class. For regression the result is empty."""
    return {
        model: dict(zip(classes, recalls(pooled.actual, outputs).tolist(), strict=True))
        for model, outputs in pooled.outputs.items()
        if classes
    }


def reliability(pooled: SplitPredictions, classes: list[str]) -> Reliability | None:
    """Return the reliability diagram of the rarer of two classes, or of the predicted class."""
    if not classes:
        return None
    label = None
    plotted_class = pooled.our_outputs.argmax(axis=1)
    if len(classes) == 2:
        rarer = int(np.bincount(pooled.actual, minlength=2).argmin())
        label = classes[rarer]
        plotted_class = np.full(len(plotted_class), rarer)
    probabilities = pooled.our_outputs[np.arange(len(plotted_class)), plotted_class]
    is_correct = pooled.actual == plotted_class
    members = _bins(probabilities)
    means = (
        [float(values[rows].mean()) for rows in members] for values in (probabilities, is_correct)
    )
    return Reliability(label, *means)


def _bins(probabilities: NDArray[np.float64]) -> list[Positions]:
    """Cut probabilities into bands, and a crowded band into bins of about equally many rows."""
    bands = np.minimum(probabilities * _N_BANDS, _N_BANDS - 1).astype(int)
    bins = []
    for rows in (np.flatnonzero(bands == band) for band in np.unique(bands)):
        count = max(1, len(rows) // max(_ROWS_PER_BIN, len(probabilities) // _TARGET_BINS))
        # Cutting at quantiles keeps equal probabilities in one bin.
        parts = np.searchsorted(
            np.quantile(probabilities[rows], np.arange(1, count) / count), probabilities[rows]
        )
        bins += [rows[parts == part] for part in np.unique(parts)]
    return [rows for rows in bins if len(rows) >= _MIN_ROWS_SHOWN] or bins
