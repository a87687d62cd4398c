"""The training rows as their original text, stored so that `explain` can show them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import as_text
from kstarnn._tables.table import Batch


@dataclass(frozen=True)
class TypedRows:
    """The cells of all rows in one UTF-8 buffer, `text`, each followed by a NUL byte.

    `ends` has the offset at which each row ends, and `lines` its line number in the user's file.
    """

    names: list[str]
    lines: NDArray[np.int64]
    text: NDArray[np.uint8]
    ends: NDArray[np.int64]

    @classmethod
    def from_batch(cls, batch: Batch) -> Self:
        cells = pl.DataFrame([as_text(column) for column in batch.cells])
        ended = pl.all().fill_null("").str.replace_all("\0", "", literal=True) + "\0"
        rows = cells.select(pl.concat_str(ended)).to_series()
        return cls(
            cells.columns,
            batch.lines.to_numpy().astype(np.int64),
            np.frombuffer(rows.str.join("").item().encode(), dtype=np.uint8),
            np.cumsum(rows.str.len_bytes().to_numpy(), dtype=np.int64),
        )

    @classmethod
    def from_stored(cls, names: Any, arrays: dict[str, Any], rows: int) -> Self:
        lines, text, ends = arrays["lines"], arrays["text"], arrays["ends"]
        if not (
            names
            and all(isinstance(name, str) for name in names)
            and (lines.dtype, text.dtype, ends.dtype) == (np.int64, np.uint8, np.int64)
            and lines.shape == ends.shape == (rows,)
            and text.ndim == 1
            and np.array_equal(np.flatnonzero(text == 0)[len(names) - 1 :: len(names)] + 1, ends)
        ):
            raise ValueError("the training rows do not fit together")
        return cls(list(names), lines, text, ends)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"lines": self.lines, "text": self.text, "ends": self.ends}

    def row(self, position: int) -> dict[str, str]:
        start = self.ends[position - 1] if position else 0
        cells = self.text[start : self.ends[position] - 1].tobytes().decode(errors="replace")
        return dict(zip(self.names, cells.split("\0"), strict=True))
