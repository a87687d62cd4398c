"""What an evaluation found, as plain data. The terminal and the report both show these."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstarnn._workflow.explanation import Explanation
from kstarnn._workflow.model import Suspect
from kstarnn._workflow.traps.trap import Trap


@dataclass(frozen=True)
class Coverage:
    """How often intervals or sets held the truth, and their mean width or number of classes."""

    confidence: float
    covered: float
    size: float


@dataclass(frozen=True)
class Reliability:
    """Bins of rows by the probability given to `label`, or if None to the predicted class."""

    label: str | None
    given: list[float]
    observed: list[float]


@dataclass(frozen=True)
class Findings:
    """Results on rows that the models had not seen. In `scores`, our model comes first."""

    source: str
    target: str
    task: str
    method: str
    overview: list[str]
    traps: list[Trap]
    scores: dict[str, dict[str, float]]
    # The standard deviation of each score over the folds. Empty if there is one.
    spread: dict[str, dict[str, float]]
    # By each measure that ranks: whether ours is "better" or "worse" than each peer, or "alike".
    standing: dict[str, dict[str, str]]
    # The one asked for, among those of `coverage`.
    confidence: float
    coverage: list[Coverage]
    actual: NDArray[Any]
    predicted: NDArray[Any]
    # The k* of one model's queries: all the rows, or one fold's.
    neighbors: NDArray[np.int64]
    # For classes: each model's recall of each, and how true our probabilities are.
    recall: dict[str, dict[str, float]]
    reliability: Reliability | None

    @property
    def asked_coverage(self) -> Coverage:
        return next(point for point in self.coverage if point.confidence == self.confidence)


@dataclass(frozen=True)
class ModelDetails:
    """What the model fitted to every training row can add. Columns go by importance."""

    importance: dict[str, float]
    names: list[str]
    suspects: list[Suspect]
    explanations: list[Explanation]
