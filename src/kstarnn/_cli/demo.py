"""`kstarnn demo`: run the four main commands on a data set that comes with scikit-learn."""

import tempfile
from contextlib import chdir
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sklearn.datasets import load_diabetes

from kstarnn._cli import console, evaluate, explain, fit, predict
from kstarnn._cli.options import LearningOptions, ReadingOptions
from kstarnn._report.charts import whole_number_bins
from kstarnn._tables.write import write_table
from kstarnn._workflow.appraisal import Appraiser
from kstarnn._workflow.explanation import find_row
from kstarnn._workflow.model import load_model

_ABOUT = """\
442 diabetes patients (Efron, Hastie, Johnstone and Tibshirani, 2004). From ten measurements,
predict how far the disease has progressed a year later. The last 100 patients are kept aside."""
_NAMES = ["age", "sex", "bmi", "pressure", "tc", "ldl", "hdl", "tch", "ltg", "glucose"]
_TARGET = "progression"
_TEST_ROWS = 100
_ROWS_SHOWN = 5
_CONFIDENCE = 0.9


def run() -> None:
    console.show(_ABOUT)
    learning = LearningOptions(_TARGET)
    reading = ReadingOptions()
    model = Path("patients.kstar")
    with tempfile.TemporaryDirectory(prefix="kstarnn-") as folder, chdir(folder):
        _write_tables()
        _step(f"fit patients.csv --target {_TARGET} -o {model}")
        fit.run("patients.csv", learning, reading, model, as_json=False)

        _step(f"predict {model} new.csv -o predicted.csv")
        predict.run(model, "new.csv", reading, Path("predicted.csv"), _CONFIDENCE)
        _show_predictions(pl.read_csv("predicted.csv").head(_ROWS_SHOWN))

        _step(f"evaluate patients.csv --target {_TARGET} --test new.csv")
        # Reuse the saved model, since fitting again would give the same one.
        fitted = load_model(model)
        results = evaluate.run(
            "patients.csv", learning, reading, "new.csv", 5, None, _CONFIDENCE, False, fitted
        )
        console.show("\nHow many training rows each prediction rests on:\n")
        _show_neighbor_counts(results.neighbors)

        _step(f"explain {model} new.csv --row 1")
        # The command goes on to the weights that reproduce the prediction, which are left out here.
        query = find_row(fitted, reading.source("new.csv"), 1)
        explain.show_appraisal(Appraiser(fitted, _CONFIDENCE), query, _ROWS_SHOWN)
    console.show("\nOn a table of your own: kstarnn evaluate TABLE --target COLUMN")


def _write_tables() -> None:
    X, y = load_diabetes(return_X_y=True, scaled=False)
    patients = pl.DataFrame(np.column_stack([X, y]), schema=[*_NAMES, _TARGET], orient="row")
    write_table([patients.head(-_TEST_ROWS)], Path("patients.csv"))
    write_table([patients.tail(_TEST_ROWS)], Path("new.csv"))


def _step(command: str) -> None:
    console.show(f"\n$ kstarnn {command}\n")


def _show_predictions(predicted: pl.DataFrame) -> None:
    figures = pl.col("prediction", "lower", "upper", "neighbors", _TARGET).round().cast(pl.Int64)
    shown = predicted.select("age", "bmi", figures).rename({_TARGET: "(actual)"})
    console.show()
    console.print_table(shown.columns, shown.rows())


def _show_neighbor_counts(k: NDArray[np.int64]) -> None:
    counts, edges = whole_number_bins(k, 8)
    spans = (f"{low} to {high - 1}" if high > low + 1 else low for low, high in pairwise(edges))
    bars = (console.bar(rows / counts.max()) for rows in counts)
    console.print_table(["rows", "patients", ""], zip(spans, counts, bars, strict=True))
