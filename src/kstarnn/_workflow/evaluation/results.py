"""The results of an evaluation, as plain data that the terminal and the report both display."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstarnn._workflow.evaluation.ranking import Gains, OperatingPoint
from kstarnn._workflow.evaluation.segments import Segment
from kstarnn._workflow.explanation import Explanation
from kstarnn._workflow.leakage.problem import Problem
from kstarnn._workflow.model import Suspect
from kstarnn._workflow.scores import Scoring

# A positive class with a smaller share of the rows is treated as a rare event. Error rates then say
# little, because predicting the other class for every row is usually right.
_RARE_SHARE = 0.25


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
class PositiveClass:
    """How well the class of interest is found. `gains` has each model's curve, ours first."""

    label: str
    gains: dict[str, Gains]
    # The rule that gives `prediction`, and other thresholds for comparison, highest first.
    in_use: OperatingPoint
    thresholds: list[OperatingPoint]

    @property
    def our_gains(self) -> Gains:
        return next(iter(self.gains.values()))

    @property
    def is_rare(self) -> bool:
        return self.our_gains.mean < _RARE_SHARE


@dataclass(frozen=True)
class Period:
    """A test period: its first time, the number of rows before it, and each model's scores."""

    start: float
    training_rows: int
    scores: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Timeline:
    """The held-out rows in time. Each array has one entry for each row.

    `times` are seconds since 1970 if `is_date`. `lines` holds "actual", "predicted" and any naive
    forecasts; for a classifier, these are the positive class and its probability. `season` names
    the season of the seasonal forecast, and `keys` are the columns that tell series apart.
    """

    column: str
    is_date: bool
    times: NDArray[np.float64]
    weights: NDArray[np.float64]
    lines: dict[str, NDArray[np.float64]]
    bounds: NDArray[np.float64] | None = None
    season: str | None = None
    keys: list[str] = field(default_factory=list)
    periods: list[Period] = field(default_factory=list)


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
    # The measure in `standing` that best tells models apart.
    main_metric: str
    # The confidence level that the user requested. It is one of those in `coverage`.
    confidence: float
    coverage: list[Coverage]
    actual: NDArray[Any]
    predicted: NDArray[Any]
    # The number of neighbours, k*, that the model of all training rows gives to each test row, or
    # after cross-validation to each of a sample of its own rows, held out.
    neighbors: NDArray[np.int64]
    # For classification only: each model's recall of each class, and our model's calibration.
    recall: dict[str, dict[str, float]]
    reliability: Reliability | None
    scoring: Scoring = field(default_factory=Scoring)
    # The columns that name the rows, and that gave the scoring's weights and exposures.
    id: str | None = None
    weight: str | None = None
    exposure: str | None = None
    positive: PositiveClass | None = None
    # The classes that would almost never be predicted.
    rarely_predicted: list[str] = field(default_factory=list)
    # For small counts under the Poisson loss, how much of the total the highest rates hold.
    count_gains: Gains | None = None
    timeline: Timeline | None = None
    segments: dict[str, list[Segment]] = field(default_factory=dict)

    @property
    def requested_coverage(self) -> Coverage:
        return next(point for point in self.coverage if point.confidence == self.confidence)

    @property
    def our_name(self) -> str:
        return next(iter(self.scores))

    @property
    def rare_event(self) -> PositiveClass | None:
        """The positive class, if it is rare or has a threshold of its own."""
        has_threshold = self.scoring.decision.threshold is not None
        return self.positive if self.positive and (self.positive.is_rare or has_threshold) else None


@dataclass(frozen=True)
class ModelDetails:
    """What the report shows beyond the scores. `names` orders the columns for display."""

    importance: dict[str, float]
    names: list[str]
    suspects: list[Suspect]
    explanations: list[Explanation]
    # For a date column, the share of its importance that its trend, season and weekday each have.
    date_shares: dict[str, dict[str, float]] = field(default_factory=dict)
