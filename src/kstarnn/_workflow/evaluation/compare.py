"""Run an evaluation: score our model and the baselines on the same held-out rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from kstarnn._workflow.evaluation import summaries
from kstarnn._workflow.evaluation.baselines import CONSTANT_BASELINE
from kstarnn._workflow.evaluation.predictions import SplitPredictions, predict_split
from kstarnn._workflow.evaluation.results import EvaluationResults, ModelDetails
from kstarnn._workflow.evaluation.splits import EvaluationPlan, TableSplit, plan_folds, plan_test
from kstarnn._workflow.explanation import explain_row
from kstarnn._workflow.leakage.checks import check_skill, check_table
from kstarnn._workflow.leakage.overlap import find_overlap
from kstarnn._workflow.leakage.problem import Problem
from kstarnn._workflow.model import TableModel, fit_model
from kstarnn._workflow.scores import HeldOutAnswers
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import TrainingTable

Tracker = Callable[[Iterable[TableSplit], int], Iterable[TableSplit]]

# The confidence levels at which the report plots coverage.
_COVERAGE_LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95)
_MAX_SUSPECTS = 8
_ROWS_PER_EXPLANATION = 5


@dataclass(frozen=True)
class Comparison:
    """The results, with the last split, its model and its predictions for the report's details."""

    results: EvaluationResults
    training: TrainingTable
    split: TableSplit
    model: TableModel
    predictions: SplitPredictions

    def details(self) -> ModelDetails:
        """Return the report's details. After cross-validation, this fits a model to all rows."""
        # Explain three held-out rows: one that was predicted well, a typical one, and the worst.
        order = np.argsort(self.predictions.losses(), kind="stable").tolist()
        rows = dict.fromkeys([order[len(order) // 10], order[len(order) // 2], order[-1]])
        queries = (self.split.test.slice(row, 1) for row in rows)
        examples = [
            explain_row(self.model, q, _ROWS_PER_EXPLANATION, self.results.confidence)
            for q in queries
        ]
        full_model = fit_model(self.training) if self.split.is_fold else self.model
        suspects = full_model.suspects(_MAX_SUSPECTS)
        return ModelDetails(full_model.importance(), full_model.shown_names(), suspects, examples)


def compare(
    training: TrainingTable,
    test: TableSource | None,
    folds: int,
    confidence: float,
    track: Tracker = lambda splits, total: splits,
    fitted: TableModel | None = None,
) -> Comparison:
    """Evaluate on the table `test`, or by cross-validation if there is none.

    `track` wraps the splits to show progress. `fitted` is a model that was already fitted to all
    the training rows, which saves a fit if there is a `test` table.
    """
    plan = plan_test(training, test) if test else plan_folds(training, folds)
    confidences = sorted({confidence, *_COVERAGE_LEVELS})
    by_split = []
    for split in track(plan.splits, plan.count):
        model = fitted if fitted and not split.is_fold else fit_model(split.training)
        by_split.append(predict_split(split, model, plan.classes, confidences))
    pooled = SplitPredictions.concatenate(by_split)
    actual = pooled.actual
    predicted = pooled.our_outputs
    names = np.array(plan.classes, dtype=object)
    if plan.classes:
        actual = names[actual]
        predicted = names[predicted.argmax(axis=1)]
    scores, spread = summaries.scores_and_spread(pooled, by_split)
    results = EvaluationResults(
        source=training.source,
        target=training.target.name,
        task=training.task,
        method=plan.method,
        overview=training.overview(),
        problems=_find_problems(training, plan, pooled),
        scores=scores,
        spread=spread,
        standing=summaries.standing(pooled, plan.design),
        confidence=confidence,
        coverage=pooled.coverage(confidences),
        actual=actual,
        predicted=predicted,
        neighbors=pooled.neighbors,
        recall=summaries.recall(pooled, plan.classes),
        reliability=summaries.reliability(pooled, plan.classes),
    )
    return Comparison(results, training, split, model, by_split[-1])


def _find_problems(
    training: TrainingTable, plan: EvaluationPlan, pooled: SplitPredictions
) -> list[Problem]:
    problems = check_table(training, plan.test)
    if plan.test is not None:
        problems += find_overlap(training, plan.test, pooled.actual, pooled.our_outputs)
    answers = HeldOutAnswers(
        pooled.actual, pooled.our_outputs, pooled.outputs[CONSTANT_BASELINE], plan.design
    )
    return problems + check_skill(training.target.name, answers)
