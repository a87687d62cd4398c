"""All that is shown for one row: its prediction, the reasons for it, and its comparables.

The comparables are laid out as an appraiser's are. For comparable i, with weight w_i,

    adjusted_i = target_i + the sum of its columns' adjustments,
    second opinion = sum of w_i * adjusted_i.

A plain model adjusts nothing. For a classifier, target_i is 1 if the row has the explained class
and 0 otherwise. With an exposure, the adjustment for it is target_i * (e_query / e_i - 1).
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import as_text
from kstarnn._estimators.fitted_state import PlainFittedState, fitted_state
from kstarnn._explanations.neighbors import list_neighbors
from kstarnn._warnings import QueryWarning
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.queries import QueryRows
from kstarnn._workflow.reasons import explained_outputs
from kstarnn._workflow.restriction import Restriction
from kstarnn._workflow.training_cells import TrainingCells, differing_columns

_ROWS_AT_ONCE = 32  # More share the cost of each call, and make a progress bar move in jumps.


@dataclass(frozen=True)
class ComparableRow:
    """A training row in the grid. `row` is its position, and `name` its id or line."""

    row: int
    name: str
    weight: float
    target: Any
    cells: dict[str, str]
    differs: list[str]
    # The columns with an adjustment other than 0. These add up to `adjusted` minus the target.
    adjustments: dict[str, float]
    # The value that is averaged: the adjusted target, or for a classifier 1 or 0.
    adjusted: float


@dataclass(frozen=True)
class OtherComparables:
    """The comparables that are not listed: their number, their weight, and their weighted means."""

    count: int
    weight: float
    target: float
    adjustments: dict[str, float]
    adjusted: float

    @classmethod
    def pool(cls, groups: list["OtherComparables"]) -> "OtherComparables":
        weights = [group.weight for group in groups]

        def mean(values: list[float]) -> float:
            return float(np.average(values, weights=weights))

        names = dict.fromkeys(name for group in groups for name in group.adjustments)
        return cls(
            count=sum(group.count for group in groups),
            weight=sum(weights),
            target=mean([group.target for group in groups]),
            adjustments={
                name: mean([group.adjustments.get(name, 0.0) for group in groups]) for name in names
            },
            adjusted=mean([group.adjusted for group in groups]),
        )


@dataclass(frozen=True)
class Appraisal:
    line: int
    id: str | None
    cells: dict[str, str]
    answer: dict[str, Any]
    confidence: float
    # The class that the numbers below speak of, or None for a regressor.
    label: str | None
    # The prediction, or that class's probability. It is `base_value` plus the sum of the `effects`.
    value: float
    base_value: float
    effects: dict[str, float]  # By falling absolute value.
    probabilities: dict[str, float]
    comparables: list[ComparableRow]  # Heaviest first.
    others: OtherComparables | None
    second_opinion: float | None  # None if there are no comparables.

    def listing_only(self, top: int) -> "Appraisal":
        """Return the same appraisal with all but its `top` heaviest comparables pooled."""
        pooled = [
            OtherComparables(
                count=1,
                weight=row.weight,
                target=row.target if self.label is None else row.adjusted,
                adjustments=row.adjustments,
                adjusted=row.adjusted,
            )
            for row in self.comparables[top:]
        ]
        if not pooled:
            return self
        others = OtherComparables.pool([*pooled, *filter(None, [self.others])])
        return replace(self, comparables=self.comparables[:top], others=others)


class Appraiser:
    """Appraises rows with one model, and one restriction on their comparables."""

    def __init__(
        self,
        model: TableModel,
        confidence: float,
        same: list[str] | None = None,
        where: list[str] | None = None,
    ) -> None:
        self.model = model
        self._confidence = confidence
        self._state = fitted_state(model.estimator)
        self._cells = TrainingCells(model)
        self.restriction = Restriction.read(model, self._cells, same or [], where or [])
        self.is_plain = isinstance(self._state, PlainFittedState)
        self.exposure = model.schema.exposure.name if model.schema.exposure else None
        self.target = model.schema.target.name if model.schema.target else "target"
        self.adjusts = not (self.is_plain or model.labels)

    @property
    def n_training_rows(self) -> int:
        return len(self._state.training)

    def appraise(self, rows: QueryRows, top: int) -> Iterator[Appraisal]:
        """Yield an appraisal of each row, which lists at most `top` of its comparables."""
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            yield from self._appraise_batch(rows.slice(start, _ROWS_AT_ONCE), top)

    def _appraise_batch(self, rows: QueryRows, top: int) -> list[Appraisal]:
        model = self.model
        answers = model.answers(rows, self._confidence)
        outputs = explained_outputs(model, answers["prediction"])
        labels = model.labels
        # Predicting has given any warning about these rows, and a row without comparables says so.
        with warnings.catch_warnings(action="ignore", category=QueryWarning):
            probabilities = model.assess(rows, [self._confidence]).probabilities if labels else None
            base_values, effects = model.shapley_values(rows, outputs)
            listings = self._listings(rows)
        appraisals = []
        for at, answer in enumerate(answers.iter_rows(named=True)):
            query = rows.slice(at, 1)
            cells = query.first_cells()
            label = labels[outputs[at]] if labels else None
            by_class = {}
            if probabilities is not None:
                by_class = dict(zip(labels, probabilities[at].tolist(), strict=True))
            order = np.argsort(-np.abs(effects[at]), kind="stable")
            comparables, others, second_opinion = self._comparables(query, listings[at], label, top)
            appraisals.append(
                Appraisal(
                    line=query.typed.lines[0],
                    id=cells.get(model.schema.id or "", "").strip() or None,
                    cells=cells,
                    answer=answer,
                    confidence=self._confidence,
                    label=label,
                    value=answer["prediction"] if label is None else by_class[label],
                    base_value=float(base_values[at]),
                    effects={model.feature_names[j]: float(effects[at, j]) for j in order},
                    probabilities=by_class,
                    comparables=comparables,
                    others=others,
                    second_opinion=second_opinion,
                )
            )
        return appraisals

    def _listings(self, rows: QueryRows) -> list[pl.DataFrame]:
        """Return each query's comparables, in the columns of the estimators' `comparables`."""
        if self.is_plain:
            return [self._plain_listing(rows.slice(at, 1)) for at in range(len(rows))]
        names = self.model.feature_names
        frame = self.model.estimator.comparables(
            self.model.inputs(rows),
            same=[names.index(name) for name in self.restriction.same],
            among=self.restriction.among,
            by_column=self.adjusts,
        )
        frame = nw.from_native(frame, eager_only=True).drop("row_label", strict=False)
        listing = pl.DataFrame({name: frame[name].to_list() for name in frame.columns})
        return [listing.filter(pl.col("query") == at) for at in range(len(rows))]

    def _plain_listing(self, query: QueryRows) -> pl.DataFrame:
        """A plain model's comparables are its neighbors, among the rows that are allowed."""
        training = self._state.training
        source: Any = self._state.source
        if self.restriction:
            weights = self._allowed_rows(query).astype(np.float64)
            if training.weights is not None:
                weights *= training.weights
            if not weights.any():
                return pl.DataFrame()
            training = replace(training, weights=weights)
            source = source._replace(indexed=source.indexed.over(training))
        lookup = source.find(self._state.encode(self.model.inputs(query)))
        listing = list_neighbors(training, lookup, None)
        names = ("row", "weight", "target")
        return pl.DataFrame({name: np.ravel(listing[name]).tolist() for name in names})

    def _allowed_rows(self, query: QueryRows) -> NDArray[np.bool_]:
        among = self.restriction.among
        allowed = np.ones(self.n_training_rows, bool) if among is None else among.copy()
        for name in self.restriction.same:
            _, column = self._cells.parsed(name)
            allowed &= as_text(column).eq_missing(as_text(query.values[name])).to_numpy()
        return allowed

    def _comparables(
        self, query: QueryRows, listing: pl.DataFrame, label: str | None, top: int
    ) -> tuple[list[ComparableRow], OtherComparables | None, float | None]:
        if listing.is_empty():
            return [], None, None
        listing = listing.filter(pl.col("weight") > 0)
        listing = listing.sort("weight", descending=True, maintain_order=True)
        rows = listing["row"].to_list()
        weights = listing["weight"].to_numpy()
        outcomes = listing["target"]
        numbers = outcomes if label is None else as_text(outcomes) == label
        targets, adjustments = self._adjustments(
            query, listing, numbers.cast(pl.Float64).to_numpy()
        )
        adjusted = targets + sum(adjustments.values())
        compared = [*self.model.feature_names, *filter(None, [self.exposure])]

        def parts_of(at: int) -> dict[str, float]:
            return {name: float(part[at]) for name, part in adjustments.items() if part[at]}

        comparables = []
        for at, row in enumerate(rows[:top]):
            cells = self._cells.row(row)
            parts = parts_of(at)
            unequal = {*differing_columns(query, cells, compared), *parts}
            comparables.append(
                ComparableRow(
                    row=row,
                    name=self.model.row_name(row),
                    weight=float(weights[at]),
                    target=float(targets[at]) if label is None else outcomes[at],
                    cells=cells,
                    differs=[name for name in compared if name in unequal],
                    adjustments=parts,
                    adjusted=float(adjusted[at]),
                )
            )
        unlisted = [
            OtherComparables(1, float(weights[at]), targets[at], parts_of(at), adjusted[at])
            for at in range(top, len(rows))
        ]
        others = OtherComparables.pool(unlisted) if unlisted else None
        return comparables, others, float(weights @ adjusted)

    def _adjustments(
        self, query: QueryRows, listing: pl.DataFrame, targets: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], dict[str, NDArray[np.float64]]]:
        """Return the comparables' targets, and each column's adjustments, in the target's units."""
        if not self.adjusts:
            return targets, {}
        names = self.model.feature_names
        parts = listing.select(pl.selectors.starts_with("adjustment_")).to_numpy().T
        exposures = query.numbers(self.model.schema.exposure)
        if exposures is None or self.exposure is None:
            return targets, dict(zip(names, parts, strict=True))
        # The estimator's targets are rates here.
        their_exposures = np.array([self.model.exposure_of(row) for row in listing["row"]])
        return targets * their_exposures, {
            self.exposure: targets * (exposures[0] - their_exposures),
            **dict(zip(names, parts * exposures[0], strict=True)),
        }
