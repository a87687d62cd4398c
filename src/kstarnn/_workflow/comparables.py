"""The training rows that are most like each query, under the names that the user knows them by."""

from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from kstarnn._explanations.neighbors import REMAINDER
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.queries import QueryRows

# The estimators' default for the typical number of comparables. It is kept when fewer are listed,
# so that a row's weight does not depend on how many are shown.
_TYPICAL_SIZE = 8


@dataclass(frozen=True)
class Comparable:
    """A training row that is like a query. `row` is its position, and `name` its id or line.

    `target` is the cell as the user typed it, or the value itself if the model was fitted in
    Python. `adjusted` is that target after allowing for how the query differs, its exposure
    included. Only an AutoKStar regressor has it.
    """

    row: int
    name: str
    weight: float
    target: Any
    exposure: float | None
    adjusted: float | None


def top_comparables(model: TableModel, rows: QueryRows, most: int) -> list[list[Comparable]]:
    """Return up to `most` comparables for each row, heaviest first. k* may choose fewer."""
    listing = _listing(model, rows, most).sort(
        "query", "weight", descending=[False, True], maintain_order=True
    )
    listing = listing.group_by("query", maintain_order=True).head(most)
    exposures = rows.numbers(model.schema.exposure)
    by_query: list[list[Comparable]] = [[] for _ in range(len(rows))]
    for line in listing.iter_rows(named=True):
        row = line["row"]
        target = line["target"]
        if model.typed_rows and model.schema.target:
            target = model.typed_rows.row(row)[model.schema.target.name]
        adjusted = line.get("adjusted")
        if adjusted is not None and exposures is not None:
            adjusted *= float(exposures[line["query"]])
        by_query[line["query"]].append(
            Comparable(
                row, model.row_name(row), line["weight"], target, model.exposure_of(row), adjusted
            )
        )
    return by_query


def _listing(model: TableModel, rows: QueryRows, most: int) -> pl.DataFrame:
    """Return a line for each query and comparable.

    The neighbours of a plain estimator already have positive weights, so they serve as they are.
    """
    estimator = model.estimator
    if hasattr(estimator, "comparables"):
        frame = estimator.comparables(model.inputs(rows), size=max(most, _TYPICAL_SIZE))
    else:
        frame = estimator.explain(model.inputs(rows), top=most)
    frame = nw.from_native(frame, eager_only=True)
    names = [
        name for name in ("query", "row", "weight", "target", "adjusted") if name in frame.columns
    ]
    listing = pl.DataFrame({name: frame[name].to_list() for name in names})
    return listing.filter(pl.col("row") != REMAINDER)
