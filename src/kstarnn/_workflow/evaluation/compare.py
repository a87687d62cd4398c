"""Run an evaluation: score our model and the baselines on the same held-out rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kstarnn._columns.kinds import DATE
from kstarnn._estimators.fitted_state import fitted_state
from kstarnn._runtime.progress import Progress, portion, reporting_to, silent
from kstarnn._workflow.decisions import rarely_predicted
from kstarnn._workflow.evaluation import summaries
from kstarnn._workflow.evaluation.baselines import CONSTANT_BASELINE
from kstarnn._workflow.evaluation.date_importance import date_shares
from kstarnn._workflow.evaluation.forecasts import LAST_SEASON, LAST_VALUE
from kstarnn._workflow.evaluation.held_out_table import HeldOutTable, held_out_table
from kstarnn._workflow.evaluation.predictions import SplitPredictions, predict_split
from kstarnn._workflow.evaluation.results import EvaluationResults, ModelDetails
from kstarnn._workflow.evaluation.segments import find_segments
from kstarnn._workflow.evaluation.splits import (
    EvaluationPlan,
    TableSplit,
    plan_folds,
    plan_test,
    segment_columns,
)
from kstarnn._workflow.explanation import explain_row
from kstarnn._workflow.leakage.checks import check_skill, check_table
from kstarnn._workflow.leakage.overlap import find_overlap
from kstarnn._workflow.leakage.problem import Problem
from kstarnn._workflow.model import TableModel, fit_model
from kstarnn._workflow.scores import HeldOutAnswers, main_metric
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import TrainingTable

# The share of a step that fits the model. The rest scores it, and the baselines.
_FITTING_SHARE = 0.5

# The confidence levels at which the report plots coverage.
_COVERAGE_LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95)
_MAX_SUSPECTS = 8
_ROWS_PER_EXPLANATION = 5
# Neighbours are counted for this many training rows. More would hardly change their median.
_ROWS_FOR_NEIGHBORS = 1_000
# A less important date is not split into its parts, which would all be shown as 0% or 1%.
_MIN_DATE_IMPORTANCE = 0.02


@dataclass(frozen=True)
class Comparison:
    """The results, with the models and predictions that the report's details need.

    `full_model` is the one that `fit` would give. `split` is the last split, and `model` and
    `predictions` belong to it.
    """

    results: EvaluationResults
    training: TrainingTable
    full_model: TableModel
    split: TableSplit
    model: TableModel
    predictions: SplitPredictions
    table: HeldOutTable

    def details(self) -> ModelDetails:
        # Explain three held-out rows: one that was predicted well, a typical one, and the worst.
        order = np.argsort(self.predictions.losses(), kind="stable").tolist()
        rows = dict.fromkeys([order[len(order) // 10], order[len(order) // 2], order[-1]])
        queries = (self.split.test.slice(row, 1) for row in rows)
        examples = [
            explain_row(
                self.model, q, _ROWS_PER_EXPLANATION, self.results.confidence, of_positive=True
            )
            for q in queries
        ]
        model = self.full_model
        importance = model.importance()
        dates = {
            column.name: date_shares(model, self.training, column.name)
            for column in self.training.columns
            if column.kind == DATE and importance.get(column.name, 0) >= _MIN_DATE_IMPORTANCE
        }
        suspects = model.suspects(_MAX_SUSPECTS)
        return ModelDetails(importance, model.shown_names(), suspects, examples, dates)


def compare(
    training: TrainingTable,
    test: TableSource | None,
    folds: int,
    confidence: float,
    by: Sequence[str] = (),
    progress: Progress = silent,
    fitted: TableModel | None = None,
) -> Comparison:
    """Evaluate on the table `test`, or by cross-validation if there is none.

    `by` names the columns whose levels are scored separately. `fitted` is a model that was already
    fitted to all the training rows, which saves a fit.
    """
    plan = plan_test(training, test) if test else plan_folds(training, folds)
    segmenting = segment_columns(by, training, plan)
    confidences = sorted({confidence, *_COVERAGE_LEVELS})
    # The work of a step is taken to be proportional to the rows that it trains on.
    sizes = [training.design.size, *(int(split.training.labeled.sum()) for split in plan.splits)]
    shares_done = np.cumsum(sizes) / sum(sizes)
    progress("Fitting to all rows", 0.0)
    with portion(0, float(shares_done[0]) * _FITTING_SHARE):
        full_model = fitted or fit_model(training)
    table_problems = check_table(training, plan.test)
    by_split = []
    for at, split in enumerate(plan.splits):
        step = f"Fold {at + 1} of {len(plan.splits)}" if split.is_fold else "Fitting the baselines"
        progress(step, float(shares_done[at]))
        with reporting_to(silent):  # The fold's name stays on show.
            model = fit_model(split.training) if split.is_fold else full_model
        by_split.append(predict_split(split, model, plan, confidences))
    progress("Scoring", 1.0)

    season = summaries.best_season(SplitPredictions.concatenate(by_split), plan)
    by_split = [_with_forecasts(predictions, season) for predictions in by_split]
    pooled = SplitPredictions.concatenate(by_split)
    level = confidences.index(confidence)
    actual = pooled.actual
    predicted = pooled.our_outputs
    if plan.classes:
        names = np.array(plan.classes, dtype=object)
        actual = names[actual]
        predicted = names[pooled.scoring.choose(predicted)]
    problems = table_problems + _score_problems(training, plan, pooled)
    # No threshold helps a model that has learned nothing.
    has_skill = all(problem.kind != "no_skill" for problem in problems)
    rare = (
        rarely_predicted(Counter(actual), Counter(predicted)) if plan.classes and has_skill else []
    )
    scores, spread = summaries.scores_and_spread(pooled, by_split)
    row_results = summaries.row_results(pooled, level)
    results = EvaluationResults(
        source=training.source,
        target=training.target.name,
        task=training.task,
        method=plan.method,
        overview=training.overview(),
        problems=problems,
        scores=scores,
        spread=spread,
        standing=summaries.standing(pooled, plan.design),
        main_metric=main_metric(pooled.our_outputs, pooled.scoring),
        confidence=confidence,
        coverage=summaries.coverage(pooled, confidences),
        actual=actual,
        predicted=predicted,
        neighbors=pooled.neighbors if test else _held_out_neighbors(full_model, training),
        recall=summaries.recall(pooled),
        reliability=summaries.reliability(pooled),
        scoring=pooled.scoring,
        id=training.id,
        weight=training.weight.name
        if training.weight and pooled.scoring.weights is not None
        else None,
        exposure=training.exposure.name if training.exposure else None,
        rarely_predicted=rare,
        positive=summaries.positive_class(pooled),
        count_gains=summaries.count_gains(pooled),
        timeline=summaries.timeline(pooled, by_split, plan, level, season),
        segments={
            values.name: find_segments(values, row_results, _units(values.name, training, plan))
            for values in segmenting
        },
    )
    table = held_out_table(plan, pooled, level)
    return Comparison(results, training, full_model, split, model, by_split[-1], table)


def _with_forecasts(predictions: SplitPredictions, season: str | None) -> SplitPredictions:
    """Add the last value, and the forecast under the chosen season, to the models compared."""
    forecasts = predictions.forecasts
    chosen = {LAST_VALUE: forecasts[LAST_VALUE]} if forecasts else {}
    if season:
        chosen[LAST_SEASON] = forecasts[season]
    return replace(predictions, outputs=predictions.outputs | chosen)


def _units(by: str, training: TrainingTable, plan: EvaluationPlan) -> NDArray[np.intp]:
    """Return the independent units within a segment. Within one group, they are not groups."""
    design = replace(plan.design, groups=None) if by == training.group else plan.design
    return design.units()


def _held_out_neighbors(model: TableModel, training: TrainingTable) -> NDArray[np.int64]:
    """Count the neighbours of some training rows, each without itself or its group."""
    state = fitted_state(model.estimator)
    rows = np.random.default_rng(0).permutation(state.training.usable)
    if (times := training.design.times) is not None:
        # A new row will have the whole past to draw on, as only the latest rows do.
        rows = rows[times[rows] >= np.quantile(times[rows], 0.9)]
    lookup = state.source.find_held_out(np.sort(rows[:_ROWS_FOR_NEIGHBORS]))
    return lookup.summarize(np.empty((len(state.training), 0))).k


def _score_problems(
    training: TrainingTable, plan: EvaluationPlan, pooled: SplitPredictions
) -> list[Problem]:
    problems = []
    if plan.test is not None:
        problems = find_overlap(
            training, plan.test, pooled.actual, pooled.our_outputs, pooled.scoring
        )
    constant = pooled.outputs[CONSTANT_BASELINE]
    answers = HeldOutAnswers(
        pooled.actual, pooled.our_outputs, constant, plan.design, pooled.scoring
    )
    return problems + check_skill(training.target.name, answers)
