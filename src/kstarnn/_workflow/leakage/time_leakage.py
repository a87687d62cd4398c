"""Find temporal leakage: rows are ordered in time, so shuffled folds let a model see the future.

For each column that looks like a time, the surrogate model predicts the same rows twice: from
shuffled folds, and from earlier rows alone. There is leakage if the second error is much larger.
"""

import re

import numpy as np
import polars as pl

from kstarnn._columns.identifiers import words_of
from kstarnn._training_set.folds import cut_periods
from kstarnn._workflow.folds import StudyDesign, as_codes
from kstarnn._workflow.leakage.problem import Problem
from kstarnn._workflow.leakage.surrogate import N_FOLDS, SurrogateModel, sample_rows
from kstarnn._workflow.training import TrainingTable

# A numeric column is taken for a time if its name ends in a word of the first kind, or if its name
# has a word of the second kind and its values are nearly sorted.
_TIMESTAMP_NAME = re.compile("date|datetime|timestamp")
_TIME_UNIT_NAME = re.compile("t|ts|time|year|yr|quarter|month|week|day|hour|period|step")
# A date of birth describes a subject, and does not say when the row was observed.
_BIRTH_NAME = re.compile("birth.*|born|dob")
_MIN_DISTINCT_TIMES = 6
_MAX_TESTED = 2
# The first periods are used only for training, so that both kinds of split train on about equally
# many rows.
_PERIODS = 6
_TESTED_PERIODS = 4


def find_time_leakage(training: TrainingTable, columns: list[pl.Series]) -> Problem | None:
    """Test the likeliest of `columns` for temporal leakage.

    Each has a value for each training row.
    """
    candidates = sorted(
        filter(_looks_like_time, columns), key=lambda v: (-_sortedness(v), -v.n_unique())
    )
    for values in candidates[:_MAX_TESTED]:
        dated = values.is_not_null().arg_true().to_numpy().astype(np.intp)
        rows = dated[sample_rows(len(dated))]
        surrogate = SurrogateModel.of(training, rows)
        design = training.design.take(rows)
        times = as_codes(values.gather(rows))
        forward = StudyDesign(len(rows), design.groups, times)
        forward_errors = surrogate.held_out_errors(
            list(forward.folds(_PERIODS - 1))[-_TESTED_PERIODS:], design.units()
        )
        tested = np.flatnonzero(~np.isnan(forward_errors))
        if not len(tested):
            continue
        short_periods = cut_periods(times, int(len(rows) ** 0.5), rebalance=True)
        memorizing = surrogate.with_categorical(values.name, short_periods)
        shuffled_errors = memorizing.held_out_errors(
            design.folds(N_FOLDS, surrogate.classes), design.units()
        )
        # The test treats rows, not periods, as independent, so that one sudden change is detected.
        if surrogate.is_much_worse(
            shuffled_errors[tested], forward_errors[tested], design.take(tested).units()
        ):
            errors = shuffled_errors[tested].mean(), forward_errors[tested].mean()
            return Problem("time", values.name, surrogate.metric, errors)
    return None


def _looks_like_time(values: pl.Series) -> bool:
    words = words_of(values.name)
    if values.dtype == pl.Datetime:
        is_time = not any(map(_BIRTH_NAME.fullmatch, words))
    elif values.dtype.is_numeric():
        is_time = any(map(_TIMESTAMP_NAME.fullmatch, words[-1:])) or (
            any(map(_TIME_UNIT_NAME.fullmatch, words)) and _sortedness(values) > 0.9
        )
    else:
        return False
    return (
        is_time and values.count() >= 0.9 * len(values) and values.n_unique() >= _MIN_DISTINCT_TIMES
    )


def _sortedness(values: pl.Series) -> float:
    """Return 1 if the values only rise or only fall, and about 0 if they are shuffled."""
    steps = np.sign(np.diff(as_codes(values.drop_nulls())))
    return float(abs(steps.sum()) / max(1, np.count_nonzero(steps)))
