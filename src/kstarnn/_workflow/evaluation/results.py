"""The results of an evaluation, as plain data that the terminal and the report both display."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstarnn._workflow.explanation import Explanation
from kstarnn._workflow.leakage.problem import Problem
from kstarnn._workflow.model import Suspect


@dataclass(frozen=True)
class Coverage:
    """How often the intervals or sets contained the true value.

    `size` is the intervals' mean width, or the sets' mean number of classes.
    """

    confidence: float
    covered: float
    size: float


@dataclass(frozen=True)
class Reliability:
    """A reliability diagram: the mean predicted probability and the observed frequency, by bin.

    The probability is that of class `label`, or of the predicted class if `label` is None.
    """

    label: str | None
    given: list[float]
    observed: list[float]


@dataclass(frozen=True)
class EvaluationResults:
    """Results on rows that the models had not seen. In `scores`, our model comes first."""

    source: str
    target: str
    task: str
    method: str
    overview: list[str]
    problems: list[Problem]
    scores: dict[str, dict[str, float]]
    # The standard deviation of each score over the folds. It is empty if there is only one split.
    spread: dict[str, dict[str, float]]
    # For each measure and each baseline, whether our model is "better", "worse" or "alike".
    standing: dict[str, dict[str, str]]
    # The confidence level that the user requested. It is one of those in `coverage`.
    confidence: float
    coverage: list[Coverage]
    actual: NDArray[Any]
    predicted: NDArray[Any]
    # The number of neighbours, k*, of each test row. Under cross-validation, of the first fold's.
    neighbors: NDArray[np.int64]
    # For classification only: each model's recall of each class, and our model's calibration.
    recall: dict[str, dict[str, float]]
    reliability: Reliability | None

    @property
    def requested_coverage(self) -> Coverage:
        return next(point for point in self.coverage if point.confidence == self.confidence)


@dataclass(frozen=True)
class ModelDetails:
    """What the report shows beyond the scores. `names` orders the columns for display."""

    importance: dict[str, float]
    names: list[str]
    suspects: list[Suspect]
    explanations: list[Explanation]
