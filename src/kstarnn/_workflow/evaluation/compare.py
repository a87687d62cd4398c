"""Score our model and its peers on the same held-out rows."""

from collections.abc import Callable, Iterable

import numpy as np

from kstarnn._workflow.evaluation.findings import Findings, ModelDetails
from kstarnn._workflow.evaluation.splits import Split, plan_splits
from kstarnn._workflow.evaluation.trials import Trial, run_trial
from kstarnn._workflow.explanation import explain_row
from kstarnn._workflow.model import fit_model
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import TrainingTable

_SUSPECTS = 8
_SUPPORT = 5


def compare(
    training: TrainingTable,
    plain: bool,
    test: TableSource | None,
    folds: int,
    confidences: list[float],
    track: Callable[..., Iterable[Split]],
) -> tuple[Findings, Callable[[float], ModelDetails]]:
    """Return the findings, and a function for the details, which may cost another fit."""
    splits, folds, classes, method = plan_splits(training, test, folds)
    trials = []
    for split in track(splits, total=folds):
        model, trial = run_trial(split, classes, plain, confidences)
        trials.append(trial)

    def details(confidence: float) -> ModelDetails:
        # A held-out row that went well, a typical one, and the worst.
        order = np.argsort(trial.losses(), kind="stable").tolist()
        rows = dict.fromkeys([order[len(order) // 10], order[len(order) // 2], order[-1]])
        examples = [explain_row(model, split.test.slice(r, 1), _SUPPORT, confidence) for r in rows]
        whole = model if test else fit_model(training, plain)
        suspects = whole.suspects(_SUSPECTS)
        return ModelDetails(whole.importance(), whole.shown_names(), suspects, examples)

    pooled = Trial.joined(trials)
    actual, predicted, names = pooled.actual, pooled.ours, np.array(classes, dtype=object)
    if classes:
        actual, predicted = names[actual], names[predicted.argmax(axis=1)]
    found = Findings(
        source=training.source,
        target=training.target.name,
        task=training.task,
        method=method,
        overview=training.overview(),
        scores=pooled.scores(),
        coverage=pooled.coverage(confidences),
        actual=actual,
        predicted=predicted,
        neighbors=pooled.neighbors,
    )
    return found, details
