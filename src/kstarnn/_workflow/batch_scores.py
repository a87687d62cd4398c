"""Score a fitted model on new rows whose target is known, a batch at a time."""

import warnings
from typing import Any

import numpy as np
import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.messages import count, quote, some
from kstarnn._tables.table import Batch
from kstarnn._warnings import QueryWarning
from kstarnn._workflow.losses import check_support
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.queries import QueryRows
from kstarnn._workflow.scores import Scoring, scores

CONFIDENCE = 0.9
"""The level of the ranges or sets whose coverage is reported."""


class BatchScores:
    """Collects the predictions and the true values of the rows that can be scored."""

    def __init__(self, model: TableModel) -> None:
        self._model = model
        self._parts: list[dict[str, np.ndarray]] = []
        self._n_skipped = 0
        self._unknown_labels: set[str] = set()

    def add(self, rows: QueryRows, target: str) -> None:
        model = self._model
        is_scored = rows.values[target].is_not_null()
        if (exposures := rows.numbers(model.schema.exposure)) is not None:
            is_scored &= pl.Series(exposures > 0)
        if (weights := rows.numbers(model.schema.weight)) is not None:
            is_scored &= pl.Series(weights > 0)
        self._n_skipped += int((~is_scored).sum())
        rows = QueryRows(rows.typed.filter(is_scored), rows.values.filter(is_scored), rows.sources)
        if model.loss:
            cells = rows.typed.cells.select(rows.typed.cells[rows.sources[target]].alias(target))
            check_support(rows.values[target], Batch(rows.typed.lines, cells), model.loss)
        # The report of drift says all that the warnings of a prediction would.
        with warnings.catch_warnings(action="ignore", category=QueryWarning):
            self._parts += [self._assess(part, part.values[target]) for part in model.parts(rows)]

    def _assess(self, rows: QueryRows, targets: pl.Series) -> dict[str, np.ndarray]:
        model = self._model
        assessment = model.assess(rows, [CONFIDENCE])
        [region] = assessment.regions
        if model.labels:
            # A label that training lacks is one more class, which always has a probability of 0.
            position_of = {label: position for position, label in enumerate(model.labels)}
            labels = as_text(targets).to_list()
            self._unknown_labels |= set(labels) - position_of.keys()
            actual = np.array([position_of.get(label, len(position_of)) for label in labels])
            outputs, sets = (
                np.pad(p, ((0, 0), (0, 1))) for p in (assessment.probabilities, region)
            )
            is_covered = sets[np.arange(len(actual)), actual]
        else:
            actual = targets.to_numpy()
            outputs = assessment.prediction.ravel()
            lower, upper = region.reshape(-1, 2).T
            is_covered = (lower <= actual) & (actual <= upper)
        part = {"actual": actual, "outputs": outputs, "is_covered": is_covered}
        for role, column in (
            ("weights", model.schema.weight),
            ("exposures", model.schema.exposure),
        ):
            if (numbers := rows.numbers(column)) is not None:
                part[role] = numbers
        return part

    def notes(self) -> list[str]:
        notes = []
        if self._n_skipped:
            schema = self._model.schema
            lacking = " or exposure" if schema.exposure else " or weight" if schema.weight else ""
            notes.append(f"Not scoring {count(self._n_skipped, 'row')} with no target{lacking}.")
        if self._unknown_labels:
            listed = some(map(quote, sorted(self._unknown_labels)))
            notes.append(f"Rows labeled {listed} count as errors, since training had none.")
        return notes

    def summary(self) -> dict[str, Any]:
        """Return the number of rows, their error, and their coverage; or nothing, without rows."""
        if not self._parts:
            return {}
        model = self._model
        joined = {
            key: np.concatenate([part[key] for part in self._parts]) for key in self._parts[0]
        }
        scoring = Scoring(
            joined.get("weights"), joined.get("exposures"), model.loss, model.decision, model.labels
        )
        return {
            "scored_rows": len(joined["actual"]),
            "error": scores(joined["actual"], joined["outputs"], scoring),
            "coverage": scoring.mean(joined["is_covered"]),
        }
