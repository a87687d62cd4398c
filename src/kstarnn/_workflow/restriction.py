"""Which training rows may be comparables: `--same` and `--where`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kstarnn._columns.messages import TableError, quote
from kstarnn._tables.names import find_column
from kstarnn._workflow.conditions import rows_where
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.training_cells import TrainingCells


@dataclass(frozen=True)
class Restriction:
    """`among` marks the training rows that meet the conditions in `where`, if there are any."""

    same: Sequence[str] = ()
    where: Sequence[str] = ()
    among: NDArray[np.bool_] | None = None

    @classmethod
    def read(
        cls, model: TableModel, cells: TrainingCells, same: Sequence[str], where: Sequence[str]
    ) -> "Restriction":
        names = list(dict.fromkeys(find_column(name, cells.names) for name in same))
        for name in names:
            if name not in model.feature_names:
                raise TableError(
                    f"--same takes a column that the model predicts from, and {quote(name)} is "
                    f'not one. To choose rows by it, use --where "{name} = VALUE".'
                )
        return cls(names, list(where), rows_where(cells, where) if where else None)

    def __bool__(self) -> bool:
        return bool(self.same or self.where)
