"""What an imputer has kept of its training rows, and how a batch differs from them."""

from typing import Any

import numpy as np

from kstarnn._columns.kinds import LABELED, ColumnSpec
from kstarnn._drift.two_sample import Finding, compare_labels, compare_quantities, sample_rows
from kstarnn._imputation.estimator import KStarImputer
from kstarnn._imputation.tables import open_table


def count_rows(imputer: KStarImputer) -> int:
    return len(imputer._filler.values)


def learned_columns(imputer: KStarImputer) -> dict[int, ColumnSpec]:
    """Return, by position, the columns that had any value in training."""
    return dict(zip(imputer._kept, imputer._schema.specs, strict=True))


def compare_columns(imputer: KStarImputer, X: Any) -> list[list[Finding]]:
    """Return the findings for each column of X, which has the `learned_columns` alone."""
    table = open_table(X, imputer.missing_values)
    frame = table.frame(list(range(len(imputer._kept))))
    columns = imputer._schema.read(frame, lambda _: None)
    values = imputer._filler.values[sample_rows(np.arange(count_rows(imputer)))]
    findings = []
    for training, cell_format, batch in zip(values.T, imputer._spellings, columns, strict=True):
        if batch.kind not in LABELED:
            findings.append(compare_quantities(training, batch.values, batch.kind))
            continue
        labels = list(dict.fromkeys([*cell_format.labels, *batch.labels]))
        codes = batch.positions({label: position for position, label in enumerate(labels)})
        training_codes = np.nan_to_num(training, nan=-1).astype(np.intp)
        findings.append(compare_labels(training_codes, codes, labels))
    return findings
