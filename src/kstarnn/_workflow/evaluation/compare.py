"""Score our model and its peers on the same held-out rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from kstarnn._workflow.evaluation import judging
from kstarnn._workflow.evaluation.findings import Findings, ModelDetails
from kstarnn._workflow.evaluation.peers import CONSTANT
from kstarnn._workflow.evaluation.splits import Plan, TableSplit, plan_folds, plan_test
from kstarnn._workflow.evaluation.trials import Trial, run_trial
from kstarnn._workflow.explanation import explain_row
from kstarnn._workflow.model import TableModel, fit_model
from kstarnn._workflow.scores import HeldOutAnswers
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import TrainingTable
from kstarnn._workflow.traps.checks import check_skill, check_table
from kstarnn._workflow.traps.overlap import find_overlap
from kstarnn._workflow.traps.trap import Trap

Tracker = Callable[[Iterable[TableSplit], int], Iterable[TableSplit]]

_CURVE = (0.5, 0.7, 0.8, 0.9, 0.95)
_SUSPECTS = 8
_SUPPORT = 5


@dataclass(frozen=True)
class Comparison:
    """The findings, and the last split with its model, from which the details are drawn."""

    found: Findings
    training: TrainingTable
    split: TableSplit
    model: TableModel
    trial: Trial

    def details(self) -> ModelDetails:
        """After cross-validation this fits once more, to all the rows."""
        # A held-out row that went well, a typical one, and the worst.
        order = np.argsort(self.trial.losses(), kind="stable").tolist()
        rows = dict.fromkeys([order[len(order) // 10], order[len(order) // 2], order[-1]])
        queries = (self.split.test.slice(row, 1) for row in rows)
        examples = [explain_row(self.model, q, _SUPPORT, self.found.confidence) for q in queries]
        whole = fit_model(self.training) if self.split.is_fold else self.model
        suspects = whole.suspects(_SUSPECTS)
        return ModelDetails(whole.importance(), whole.shown_names(), suspects, examples)


def compare(
    training: TrainingTable,
    test: TableSource | None,
    folds: int,
    confidence: float,
    track: Tracker = lambda splits, total: splits,
    fitted: TableModel | None = None,
) -> Comparison:
    """`fitted` is a model of all the training rows, which spares a fit if there is a `test`."""
    plan = plan_test(training, test) if test else plan_folds(training, folds)
    confidences, trials = sorted({confidence, *_CURVE}), []
    for split in track(plan.splits, plan.count):
        model = fitted if fitted and not split.is_fold else fit_model(split.training)
        trials.append(run_trial(split, model, plan.classes, confidences))
    pooled = Trial.joined(trials)
    actual, predicted, names = pooled.actual, pooled.ours, np.array(plan.classes, dtype=object)
    if plan.classes:
        actual, predicted = names[actual], names[predicted.argmax(axis=1)]
    scores, spread = judging.scores_and_spread(pooled, trials)
    found = Findings(
        source=training.source,
        target=training.target.name,
        task=training.task,
        method=plan.method,
        overview=training.overview(),
        traps=_traps(training, plan, pooled),
        scores=scores,
        spread=spread,
        standing=judging.standing(pooled, plan.design),
        confidence=confidence,
        coverage=pooled.coverage(confidences),
        actual=actual,
        predicted=predicted,
        neighbors=pooled.neighbors,
        recall=judging.recall(pooled, plan.classes),
        reliability=judging.reliability(pooled, plan.classes),
    )
    return Comparison(found, training, split, model, trials[-1])


def _traps(training: TrainingTable, plan: Plan, pooled: Trial) -> list[Trap]:
    traps = check_table(training, plan.test)
    if plan.test is not None:
        traps += find_overlap(training, plan.test, pooled.actual, pooled.ours)
    answers = HeldOutAnswers(pooled.actual, pooled.ours, pooled.outputs[CONSTANT], plan.design)
    return traps + check_skill(training.target.name, answers)
