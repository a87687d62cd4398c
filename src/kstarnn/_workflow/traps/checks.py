"""Which checks apply to a table, and the one that asks whether a model has learned anything."""

import numpy as np
import polars as pl

from kstarnn._workflow.folds import StudyDesign, as_groups
from kstarnn._workflow.scores import HeldOutAnswers, scores, squared_errors, surely_positive
from kstarnn._workflow.training import TrainingTable
from kstarnn._workflow.traps.leaks import find_leaks
from kstarnn._workflow.traps.subjects import find_subjects
from kstarnn._workflow.traps.time_order import find_time_order
from kstarnn._workflow.traps.trap import Trap

_FEWEST_ROWS = 20
# As shares of a constant's squared error: a gain that is worthless though it be sure, and one
# that draws no warning though the rows be too few to prove it.
_WORTHLESS, _WORTHWHILE = 0.005, 0.15


def check_table(training: TrainingTable, test: pl.DataFrame | None = None) -> list[Trap]:
    """Look for what would flatter a score on shuffled folds, or else on the rows of `test`."""
    design = training.design
    if design.size < _FEWEST_ROWS:
        return []
    # An ignored column still tells which rows belong together, and which came later.
    others = training.values.columns
    columns = [training.column(name) for name in others if name != training.target.name]
    subjects = time = None
    if not (training.group or training.time):
        subjects = find_subjects(training, [c for c in columns if _is_shared(c, test)])
    if not training.time:
        time = find_time_order(training, [c for c in columns if _is_interleaved(c, test)])
    if subjects and time and subjects.column == time.column:
        subjects = None
    if subjects:
        design = StudyDesign(design.size, as_groups(training.column(subjects.column)))
    traps = [trap for trap in (subjects, time) if trap]
    cleared = [training.time or "", *(trap.column for trap in traps)]
    return find_leaks(training, design, cleared) + traps


def check_skill(target: str, answers: HeldOutAnswers) -> list[Trap]:
    """Warn if the model does no better than a constant."""
    both, units = (answers.outputs, answers.constant), answers.design.units()
    ours, constant = (squared_errors(answers.actual, outputs) for outputs in both)
    gain = 1 - ours.sum() / constant.sum() if np.ptp(answers.actual) else 1.0
    if gain >= _WORTHWHILE or (gain > _WORTHLESS and surely_positive(constant - ours, units, 0.05)):
        return []
    metric = "rmse" if answers.outputs.ndim == 1 else "brier"
    one, other = (scores(answers.actual, outputs)[metric] for outputs in both)
    return [Trap("no_skill", target, metric, (one, other))]


def _is_shared(values: pl.Series, test: pl.DataFrame | None) -> bool:
    """A test table of new subjects is already a fair test."""
    if test is None:
        return True
    if values.name not in test.columns:
        return False
    return test[values.name].is_in(values.unique().implode()).sum() > 0.2 * len(test)


def _is_interleaved(values: pl.Series, test: pl.DataFrame | None) -> bool:
    """A test table of later rows is already a fair test."""
    if test is None:
        return True
    if values.name not in test.columns or values.dtype not in (pl.Float64, pl.Datetime):
        return False
    return (test[values.name] < values.sort().tail(1)).sum() > 0.2 * len(test)
