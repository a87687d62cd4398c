"""What an evaluation found, as plain data. The terminal and the report both show these."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstarnn._workflow.explanation import Explanation
from kstarnn._workflow.model import Suspect


@dataclass(frozen=True)
class Coverage:
    """How often intervals or sets held the truth, and their mean width or number of classes."""

    confidence: float
    covered: float
    size: float


@dataclass(frozen=True)
class Findings:
    """Results on rows that the models had not seen. In `scores`, our model comes first."""

    source: str
    target: str
    task: str
    method: str
    overview: list[str]
    scores: dict[str, dict[str, float]]
    coverage: list[Coverage]
    actual: NDArray[Any]
    predicted: NDArray[Any]
    # The k* of one model's queries: all the rows, or one fold's.
    neighbors: NDArray[np.int64]


@dataclass(frozen=True)
class ModelDetails:
    """What the model fitted to every training row can add. Columns go by importance."""

    importance: dict[str, float]
    names: list[str]
    suspects: list[Suspect]
    explanations: list[Explanation]
