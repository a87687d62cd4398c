"""The table that `comparables` returns: one line for each comparable of each query."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from kstarnn._auto.comparables.adjustment import Adjuster
from kstarnn._auto.comparables.arguments import Request
from kstarnn._auto.comparables.cells import Cells, TrainingCells
from kstarnn._auto.comparables.distance import Distance, learn_distance
from kstarnn._auto.comparables.selection import Selector
from kstarnn._auto.comparables.space import Space
from kstarnn._auto.given_tables.store import NumberedRows
from kstarnn._auto.model import StackedModel
from kstarnn._auto.queries import EncodedRows
from kstarnn._auto.source import AutoSource
from kstarnn._columns.column import Column
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.messages import quote
from kstarnn._explanations.frames import Columns, row_columns
from kstarnn._warnings import QueryWarning, warn
from kstarnn._weights.blocks import Block

_QUERIES_AT_ONCE = 8192  # More share the cost of holding rows out, and take more memory.


class Comparables:
    """Lists the comparables of one model. All that it works out is kept for the next call."""

    def __init__(self, model: StackedModel) -> None:
        self._model = model
        self._distance: Distance | None = None
        self._last_selector: Selector | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Comparables, (self._model,)

    def table(
        self,
        source: AutoSource,
        schema: FrameSchema,
        columns: Sequence[Column],
        request: Request,
        given: NumberedRows | None = None,
    ) -> Columns:
        """`columns` are the queries', and `source` has this model and the number of threads."""
        selector = self.selector(source, request)
        names = schema.names
        pieces = []
        counts = []
        undecided = []
        for start in range(0, len(columns[0].values), _QUERIES_AT_ONCE):
            chunk = slice(start, start + _QUERIES_AT_ONCE)
            some = [column.take(chunk) for column in columns]
            encoded = source.encode(schema, some, None if given is None else given[chunk])
            queries = self.cells.read(some, encoded.features)
            block = selector.select(queries, source.n_jobs)
            piece = {
                "query": start + block.owners,
                "row": block.rows.astype(np.int64),
                "distance": block.distances,
                "weight": block.weights,
            }
            if isinstance(self._model.training.targets, np.ndarray):
                piece |= self.adjust(source, encoded, queries, block, request.by_column)
            pieces.append(piece)
            counts.append(block.counts)
            undecided.append([self.cells.cannot_match(queries, at) for at in request.same])

        _warn_of_none(np.concatenate(counts), undecided, [names[at] for at in request.same])
        lines = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        training = self._model.training
        rows = lines.pop("row")
        table = {
            "query": lines["query"],
            **row_columns(training, rows),
            "distance": lines["distance"],
            "weight": lines["weight"],
            "target": training.coding.spell(self._targets[rows]),
        }
        if "adjusted" in lines:
            table["adjusted"] = lines["adjusted"]
        if request.by_column:
            table |= {f"adjustment_{name}": lines["parts"][:, at] for at, name in enumerate(names)}
        return table

    def selector(self, source: AutoSource, request: Request) -> Selector:
        """The last one is kept, since a stream of batches repeats its arguments."""
        last = self._last_selector
        if last is not None and _selects_alike(last.request, request):
            return last
        if self._distance is None:
            self._distance = learn_distance(source, self.cells)
        if last is not None and last.request.same == request.same:
            space = last.space
        else:
            space = Space(self.cells, self._distance, request.same, source.n_jobs)
        selector = Selector(self._model.training, space, request)
        self._last_selector = selector
        return selector

    def adjust(
        self,
        source: AutoSource,
        encoded: EncodedRows,
        queries: Cells,
        block: Block,
        by_column: bool,
    ) -> Columns:
        """Return `adjusted`, and on request its `parts`, for each entry of `block`."""
        owners = block.owners
        shifts = self._adjuster.shifts(source, encoded, queries, owners, block.rows)
        lines = {"adjusted": self._adjuster.adjusted(block.rows, shifts)}
        if by_column:
            lines["parts"] = self._adjuster.parts(source, queries, owners, block.rows, shifts)
        return lines

    @cached_property
    def cells(self) -> TrainingCells:
        return TrainingCells(self._model)

    @cached_property
    def _adjuster(self) -> Adjuster:
        return Adjuster(self._model, self.cells)

    @cached_property
    def _targets(self) -> np.ndarray:
        return self._model.training.coding.compact(self._model.training.targets)


def _selects_alike(first: Request, second: Request) -> bool:
    if (first.size, first.same) != (second.size, second.same):
        return False
    if first.among is None or second.among is None:
        return first.among is second.among
    return np.array_equal(first.among, second.among)


def _warn_of_none(
    counts: np.ndarray, undecided: Sequence[Sequence[np.ndarray]], same: Sequence[str]
) -> None:
    """`undecided` has, for each batch and each column of `same`, the result of `cannot_match`."""
    is_unexplained = counts == 0
    for name, marks in zip(same, zip(*undecided, strict=True), strict=True):
        is_undecided = np.concatenate(marks)
        is_unexplained &= ~is_undecided
        if is_undecided.any():
            warn(
                f"{_without_comparables(is_undecided)} This model comes from a file of format 1 or "
                f"2, which did not keep all the values of column {quote(name)}, so the rows that "
                "have the same value cannot be found. Fit the model again, or use among.",
                QueryWarning,
            )
    if is_unexplained.any():
        cause = "among allows no training row of positive weight. Allow more rows."
        if same:
            cause = (
                f"No training row that may be used has the same {' and '.join(map(quote, same))}. "
                "Match fewer columns, or allow more rows."
            )
        warn(f"{_without_comparables(is_unexplained)} {cause}", QueryWarning)


def _without_comparables(marks: np.ndarray) -> str:
    count = np.count_nonzero(marks)
    if count == 1:
        return f"Query {marks.argmax()} has no comparables."
    return f"{count:,} queries have no comparables, of which the first is {marks.argmax()}."
