"""Run the leakage checks that apply to a table, and check that a model beats a constant.

A model's skill is the share of the constant baseline's loss that it removes:

    skill = 1 - sum of the model's losses / sum of the baseline's losses.

The loss is the squared error, or the deviance for a Poisson or gamma model.
"""

import numpy as np
import polars as pl

from kstarnn._workflow.folds import StudyDesign, as_groups
from kstarnn._workflow.leakage.group_leakage import find_group_leakage, find_subjects_behind_leak
from kstarnn._workflow.leakage.problem import Problem
from kstarnn._workflow.leakage.target_leakage import find_target_leakage
from kstarnn._workflow.leakage.time_leakage import find_time_leakage
from kstarnn._workflow.scores import (
    HeldOutAnswers,
    is_significantly_positive,
    main_metric,
    ranking_losses,
    scores,
)
from kstarnn._workflow.training import TrainingTable

# On a smaller table, the checks would mostly report chance.
_MIN_ROWS = 20
# Skill below the first value draws a warning even if it is significant. Skill above the second
# draws none, even if the rows are too few for significance. In between, a t-test decides.
_NEGLIGIBLE_SKILL = 0.005
_CLEAR_SKILL = 0.15


def check_table(training: TrainingTable, test: pl.DataFrame | None = None) -> list[Problem]:
    """Look for leakage that would inflate a score on shuffled folds, or on `test` if given."""
    design = training.design
    if design.size < _MIN_ROWS:
        return []
    # Ignored columns are included, since they can still reveal groups or an order in time.
    names = training.values.columns
    columns = [training.column(name) for name in names if name != training.target.name]
    group_leakage = None
    if not (training.group or training.time):
        candidates = [values for values in columns if _shares_values(values, test)]
        group_leakage = find_group_leakage(training, candidates)
    time_leakage = None
    if not training.time:
        candidates = [values for values in columns if _overlaps_in_time(values, test)]
        time_leakage = find_time_leakage(training, candidates)
    if group_leakage and time_leakage and group_leakage.column == time_leakage.column:
        group_leakage = None
    if group_leakage:
        design = StudyDesign(design.size, as_groups(training.column(group_leakage.column)))
    problems = [problem for problem in (group_leakage, time_leakage) if problem]
    exempt = [training.time or "", *(problem.column for problem in problems)]
    leaks = find_target_leakage(training, design, exempt)
    if not (group_leakage or training.group or training.time):
        candidates = [training.column(leak.column) for leak in leaks]
        for values in candidates:
            if _shares_values(values, test) and (
                subjects := find_subjects_behind_leak(training, values)
            ):
                problems.append(subjects)
                break
    return leaks + problems


def check_skill(target: str, answers: HeldOutAnswers) -> list[Problem]:
    """Report a problem if the model does no better than the mean or majority baseline."""
    predictions = (answers.outputs, answers.constant)
    units = answers.design.units()
    scoring = answers.scoring
    metric = main_metric(answers.outputs, scoring)
    model_errors, baseline_errors = (
        ranking_losses(answers.actual, one, scoring)[metric] for one in predictions
    )
    skill = 1 - model_errors.sum() / baseline_errors.sum() if np.ptp(answers.actual) else 1.0
    if skill >= _CLEAR_SKILL:
        return []
    gains = baseline_errors - model_errors
    if skill > _NEGLIGIBLE_SKILL and is_significantly_positive(gains, units, 0.05):
        return []
    model_score, baseline_score = (
        scores(answers.actual, one, scoring)[metric] for one in predictions
    )
    return [Problem("no_skill", target, metric, (model_score, baseline_score))]


def _shares_values(values: pl.Series, test: pl.DataFrame | None) -> bool:
    """Return whether many test rows have a value of this column that training has too.

    If they do not, the test table holds new groups and is already a fair test.
    """
    if test is None:
        return True
    if values.name not in test.columns:
        return False
    return test[values.name].is_in(values.unique().implode()).sum() > 0.2 * len(test)


def _overlaps_in_time(values: pl.Series, test: pl.DataFrame | None) -> bool:
    """Return whether many test rows come before the last training row, by this column.

    If they do not, the test table holds later rows and is already a fair test.
    """
    if test is None:
        return True
    if values.name not in test.columns or values.dtype not in (pl.Float64, pl.Datetime):
        return False
    return (test[values.name] < values.sort().tail(1)).sum() > 0.2 * len(test)
