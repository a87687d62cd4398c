"""Standardization and one-hot encoding, used by `--plain` and the baselines.

The encoding is unsupervised: it does not depend on the target.
"""

import math
from typing import Any, Self

import narwhals as nw
import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin

# Each level adds a dimension, so only the most frequent ones are kept. Rarer levels and unseen
# levels are encoded as all zeros.
_MAX_LEVELS = 100


class Standardizer(TransformerMixin, BaseEstimator):
    """Scale numbers and dates to unit variance, and one-hot encode categories.

    A missing number becomes the mean. The fitted state, `columns_`, is plain JSON.
    """

    columns_: list[dict[str, Any]]

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        return np.array([column["name"] for column in self.columns_], dtype=object)

    @property
    def width(self) -> int:
        return len(self.owners)

    @property
    def owners(self) -> NDArray[np.intp]:
        """The index of the input column from which each output feature comes."""
        widths = [len(column["levels"]) if "levels" in column else 1 for column in self.columns_]
        return np.repeat(np.arange(len(widths)), widths)

    def fit(self, X: Any, y: Any = None) -> Self:
        frame = nw.from_native(X, eager_only=True)
        self.columns_ = [_describe(cells) for cells in frame.iter_columns()]
        return self

    def transform(self, X: Any) -> NDArray[np.float64]:
        return np.column_stack(list(map(_to_features, self.ordinal(X).T, self.columns_)))

    def ordinal(self, X: Any) -> NDArray[np.float64]:
        """Encode for trees: a category is its level's position, and missing stays NaN."""
        frame = nw.from_native(X, eager_only=True, pass_through=True)
        if not isinstance(frame, nw.DataFrame):
            raise TypeError("This model finds its columns by name: give it a data frame.")
        cells = frame.to_dict()
        if absent := [column["name"] for column in self.columns_ if column["name"] not in cells]:
            raise ValueError(f"The frame lacks columns that the model needs: {absent}.")
        return np.column_stack([_encode(cells[column["name"]], column) for column in self.columns_])

    @classmethod
    def from_columns(cls, columns: Any) -> Self:
        """Rebuild a fitted encoder from a `columns_` that was read from a file."""
        if not (isinstance(columns, list) and columns and all(map(_is_description, columns))):
            raise ValueError("The model file's description of its columns is damaged.")
        encoder = cls()
        encoder.columns_ = columns
        return encoder


def _describe(cells: nw.Series[Any]) -> dict[str, Any]:
    if cells.dtype.is_numeric() or cells.dtype.is_temporal() or cells.dtype == nw.Boolean:
        values = _numbers(cells)
        finite = values[np.isfinite(values)]
        # Dividing by the largest magnitude first keeps the squares from overflowing.
        magnitude = float(np.abs(finite).max(initial=0)) or 1.0
        mean, scale = (
            ((finite / magnitude).mean(), (finite / magnitude).std()) if len(finite) else (0, 0)
        )
        return {
            "name": cells.name,
            "mean": float(mean * magnitude),
            "scale": float(scale * magnitude) or 1.0,
        }
    counts = cells.drop_nulls().cast(nw.String).alias("level").value_counts().rows()
    frequent = sorted(counts, key=lambda pair: (-pair[1], pair[0]))[:_MAX_LEVELS]
    return {"name": cells.name, "levels": sorted(level for level, _ in frequent)}


def _encode(cells: nw.Series[Any], column: dict[str, Any]) -> NDArray[np.float64]:
    if "levels" not in column:
        with np.errstate(over="ignore"):
            values = (_numbers(cells) - column["mean"]) / column["scale"]
        return np.where(np.isfinite(values), values, np.nan)
    position = {level: index for index, level in enumerate(column["levels"])}
    return np.array(
        [position.get(cell, np.nan) for cell in cells.cast(nw.String).to_list()], dtype=float
    )


def _to_features(values: NDArray[np.float64], column: dict[str, Any]) -> NDArray[np.float64]:
    """One-hot encode a category's codes, or replace missing standardized numbers by 0."""
    if "levels" not in column:
        return np.nan_to_num(values)
    return (values[:, None] == np.arange(len(column["levels"]))).astype(np.float64)


def _numbers(cells: nw.Series[Any]) -> NDArray[np.float64]:
    if cells.dtype in (nw.Date, nw.Datetime):
        cells = cells.dt.timestamp("us")
    elif cells.dtype == nw.Duration:
        cells = cells.dt.total_milliseconds()
    elif cells.dtype == nw.Time:
        return cells.to_polars().to_physical().to_numpy().astype(np.float64)
    return np.asarray(cells.cast(nw.Float64).to_numpy(), dtype=np.float64)


def _is_description(column: Any) -> bool:
    if not (isinstance(column, dict) and isinstance(column.get("name"), str)):
        return False
    if "levels" in column:
        levels = column["levels"]
        return isinstance(levels, list) and all(isinstance(level, str) for level in levels)
    numbers = [column.get("mean"), column.get("scale")]
    return (
        all(isinstance(number, float) and math.isfinite(number) for number in numbers)
        and column["scale"] > 0
    )
