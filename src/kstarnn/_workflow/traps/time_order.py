"""Find a date that orders the rows, so that shuffled folds let a model see the future."""

import re

import numpy as np
import polars as pl

from kstarnn._workflow.folds import StudyDesign, as_codes, periods_of
from kstarnn._workflow.roles import words_of
from kstarnn._workflow.training import TrainingTable
from kstarnn._workflow.traps.probe import FOLDS, Probe, some_rows
from kstarnn._workflow.traps.trap import Trap

# A column of numbers is a time under the first names, and under the others if it is in order.
_MOMENT = re.compile("date|datetime|timestamp")
_COUNT_OF_TIME = re.compile("t|ts|time|year|yr|quarter|month|week|day|hour|period|step")
_BIRTH = re.compile("birth.*|born|dob")
_FEWEST_TIMES = 6
_MOST_SUSPECTS = 2
# The first periods are only learned from, so both tests learn from about as many rows.
_PERIODS, _TESTED = 6, 4


def find_time_order(training: TrainingTable, columns: list[pl.Series]) -> Trap | None:
    """Test the likeliest of `columns`, which have a value for each training row."""
    suspects = sorted(filter(_tells_time, columns), key=lambda v: (-_order(v), -v.n_unique()))
    for values in suspects[:_MOST_SUSPECTS]:
        dated = values.is_not_null().arg_true().to_numpy().astype(np.intp)
        rows = dated[some_rows(len(dated))]
        probe, design = Probe.of(training, rows), training.design.take(rows)
        times = as_codes(values.gather(rows))
        forward = StudyDesign(len(rows), design.groups, times)
        later = probe.held_out_errors(list(forward.folds(_PERIODS - 1))[-_TESTED:], design.units())
        tested = np.flatnonzero(~np.isnan(later))
        if not len(tested):
            continue
        recalling = probe.recalling(values.name, periods_of(times, int(len(rows) ** 0.5)))
        shuffled = recalling.held_out_errors(design.folds(FOLDS, probe.classes), design.units())
        # One sudden change is enough, so the evidence is counted in rows and not in periods.
        if probe.much_worse(shuffled[tested], later[tested], design.take(tested).units()):
            errors = shuffled[tested].mean(), later[tested].mean()
            return Trap("time", values.name, probe.metric, errors)
    return None


def _tells_time(values: pl.Series) -> bool:
    words = words_of(values.name)
    if values.dtype == pl.Datetime:
        timely = not any(map(_BIRTH.fullmatch, words))
    elif values.dtype.is_numeric():
        timely = any(map(_MOMENT.fullmatch, words[-1:])) or (
            any(map(_COUNT_OF_TIME.fullmatch, words)) and _order(values) > 0.9
        )
    else:
        return False
    return timely and values.count() >= 0.9 * len(values) and values.n_unique() >= _FEWEST_TIMES


def _order(values: pl.Series) -> float:
    """Return 1 if the values only rise or only fall, and about 0 if they are shuffled."""
    steps = np.sign(np.diff(as_codes(values.drop_nulls())))
    return float(abs(steps.sum()) / max(1, np.count_nonzero(steps)))
