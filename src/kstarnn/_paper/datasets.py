"""The paper's eight tables from the UCI Machine Learning Repository, and their preparation."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from kstarnn._tables.read import read_table

Data = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Dataset:
    """One of the paper's data files. Its last column is the target."""

    name: str
    # The file's path within the UCI archive.
    location: str
    # The numbers of rows and columns in the whole file.
    shape: tuple[int, int]
    # The class labels that are coded as 0 and as 1.
    labels: tuple[str, str] | None = None
    # The number of leading columns that are not features.
    identifiers: int = 0
    # If this is set, only rows whose first column is at most this value are kept.
    last_study: int | None = None

    @property
    def file_name(self) -> str:
        return self.location.rpartition("/")[2]

    def read(self, path: Path) -> Data:
        """Return the unscaled features and the target, or refuse a file that is not this table."""
        with warnings.catch_warnings():
            # The reader's guesses need no warning, since the shape and the values are checked.
            warnings.simplefilter("ignore", UserWarning)
            try:
                values = self._numbers(read_table(path))
            except ValueError as error:
                raise ValueError(f"{path.name} is not the {self.name} table. {error}") from error
        if self.last_study is not None:
            values = values[values[:, 0] <= self.last_study]
        return values[:, self.identifiers : -1], values[:, -1]

    def _numbers(self, table: pl.DataFrame) -> np.ndarray:
        if table.shape != self.shape:
            raise ValueError(
                f"It has {table.height} rows and {table.width} columns, and should have "
                f"{self.shape[0]} and {self.shape[1]}."
            )
        if self.labels is not None:
            codes = {label: code for code, label in enumerate(self.labels)}
            table = table.with_columns(
                pl.last().cast(pl.String).replace_strict(codes, default=None)
            )
        values = table.cast(pl.Float64, strict=False).to_numpy()
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0] + 1
            raise ValueError(f"Row {row}, column {column} is blank or has an unexpected value.")
        return values


DATASETS = (
    Dataset("qsar", "00254/biodeg.csv", (1055, 42), ("NRB", "RB")),
    Dataset("diabetes", "00329/messidor_features.arff", (1151, 20)),
    # The paper has 360 rows of the 540, and does not say which: we take the first two studies.
    Dataset("popfailures", "00252/pop_failures.dat", (540, 21), identifiers=2, last_study=2),
    Dataset(
        "sonar", "undocumented/connectionist-bench/sonar/sonar.all-data", (208, 61), ("R", "M")
    ),
    Dataset("ionosphere", "ionosphere/ionosphere.data", (351, 35), ("b", "g")),
    Dataset("fertility", "00244/fertility_Diagnosis.txt", (100, 10), ("N", "O")),
    # The file has three outcomes. The paper has nine features, so two of them are features.
    Dataset("slump", "concrete/slump/slump_test.data", (103, 11), identifiers=1),
    Dataset("yacht", "00243/yacht_hydrodynamics.data", (308, 7)),
)
