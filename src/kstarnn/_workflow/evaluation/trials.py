"""Train on some rows and predict others: the splits, and what each model answers on them."""

import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import as_text
from kstarnn._runtime.threads import single_threaded_openmp
from kstarnn._warnings import CoverageWarning, KStarWarning, QueryWarning
from kstarnn._workflow.evaluation.findings import Coverage
from kstarnn._workflow.evaluation.peers import peer_outputs
from kstarnn._workflow.evaluation.splits import TableSplit
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.scores import scores

# On fewer, the peers' threads mostly wait for each other: on a busy machine, for minutes.
_ROWS_FOR_THREADS = 50_000


@dataclass(frozen=True)
class Trial:
    """Answers for held-out rows. Classes are positions in one list for all splits."""

    actual: NDArray[Any]
    # Predictions, or probabilities, by model. Ours comes first.
    outputs: dict[str, NDArray[np.float64]]
    neighbors: NDArray[np.int64]
    # A column for each confidence.
    covered: NDArray[np.bool_]
    sizes: NDArray[np.float64]

    @classmethod
    def joined(cls, trials: list["Trial"]) -> "Trial":
        def join(field: str) -> NDArray[Any]:
            return np.concatenate([getattr(trial, field) for trial in trials])

        outputs = {n: np.concatenate([t.outputs[n] for t in trials]) for n in trials[0].outputs}
        # Pooled, k* would show how the folds' models differ, and not how queries do.
        return cls(join("actual"), outputs, trials[0].neighbors, join("covered"), join("sizes"))

    @property
    def ours(self) -> NDArray[np.float64]:
        return next(iter(self.outputs.values()))

    def scores(self) -> dict[str, dict[str, float]]:
        return {name: scores(self.actual, outputs) for name, outputs in self.outputs.items()}

    def coverage(self, confidences: list[float]) -> list[Coverage]:
        shares, sizes = self.covered.mean(axis=0).tolist(), self.sizes.mean(axis=0).tolist()
        return list(map(Coverage, confidences, shares, sizes))

    def losses(self) -> NDArray[np.float64]:
        if self.ours.ndim == 1:
            return np.abs(self.ours - self.actual)
        return 1 - self.ours[np.arange(len(self.actual)), self.actual]


def run_trial(
    split: TableSplit, model: TableModel, classes: list[str], confidences: list[float]
) -> Trial:
    training, test = split.training, split.test
    target = training.target.name
    actual = _coded(test.values[target], classes)
    # An infinite width already shows a confidence that the rows are too few for.
    with warnings.catch_warnings(action="ignore", category=CoverageWarning):
        if split.is_fold:  # It comes from the same table, so no unit or spelling can differ.
            warnings.simplefilter("ignore", QueryWarning)
        found = model.assess(test, confidences)
    if model.classes is not None:
        at = _coded(model.classes, classes)
        outputs = _widened(found.probabilities, at, len(classes))
        sets = [_widened(members, at, len(classes)) for members in found.regions]
        covered = [members[np.arange(len(actual)), actual] for members in sets]
        sizes = [members.sum(axis=1) for members in sets]
    else:
        outputs = found.prediction
        covered = [(ends[:, 0] <= actual) & (actual <= ends[:, 1]) for ends in found.regions]
        sizes = [ends[:, 1] - ends[:, 0] for ends in found.regions]
    y = _coded(training.column(target), classes)
    everyone = {"k*-NN (plain)" if training.preset == "plain" else "kstarnn": outputs}
    # Our model has said all that there is to say about the table, and by its columns' names.
    threads = single_threaded_openmp() if len(y) < _ROWS_FOR_THREADS else nullcontext()
    with threads, warnings.catch_warnings(action="ignore", category=KStarWarning):
        everyone.update(peer_outputs(training, y, test.values, len(classes)))
    return Trial(actual, everyone, found.k, np.transpose(covered), np.transpose(sizes))


def _coded(values: pl.Series, classes: list[str]) -> NDArray[Any]:
    if not classes:
        return values.to_numpy()
    return as_text(values).cast(pl.Enum(classes)).to_physical().to_numpy().astype(np.intp)


def _widened(columns: NDArray[Any], positions: NDArray[Any], width: int) -> NDArray[Any]:
    """Give a class that the model has never seen a column of zeros."""
    wide = np.zeros((len(columns), width), dtype=columns.dtype)
    wide[:, positions] = columns
    return wide
