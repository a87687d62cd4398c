"""The options for training on a table, and the combinations of them that are refused."""

import math
from dataclasses import dataclass
from numbers import Real

LOG_LINK_LOSSES = ("poisson", "gamma")
LOSSES = ("squared_error", *LOG_LINK_LOSSES)

_REGRESSION_OPTIONS = ("loss", "exposure")
_CLASSIFICATION_OPTIONS = ("positive", "threshold", "miss_cost")
_NOT_FOR_PLAIN = ("exposure", "increasing", "decreasing")


@dataclass(frozen=True)
class TrainingOptions:
    """What to predict, from what, and how. The options of `kstarnn fit` describe each field."""

    target: str
    task: str | None = None
    ignore: list[str] | None = None
    number: list[str] | None = None
    category: list[str] | None = None
    plain: bool = False
    fast: bool = False
    group: str | None = None
    time: str | None = None
    loss: str | None = None
    weight: str | None = None
    exposure: str | None = None
    increasing: list[str] | None = None
    decreasing: list[str] | None = None
    id: str | None = None
    positive: str | None = None
    threshold: float | None = None
    miss_cost: float | None = None
    # False for a command that has no --loss, so that no message suggests it.
    has_loss_option: bool = True

    def __post_init__(self) -> None:
        self._check_values()
        self._check_combinations()

    @property
    def preset(self) -> str:
        return "plain" if self.plain else "fast" if self.fast else "accurate"

    @property
    def regression_flag(self) -> str | None:
        """The first flag given that only a regression can use."""
        return self._first_given(_REGRESSION_OPTIONS)

    @property
    def classification_flag(self) -> str | None:
        """The first flag given that only a classification can use."""
        return self._first_given(_CLASSIFICATION_OPTIONS)

    @property
    def chosen_loss(self) -> str:
        """The loss of a regression. With an exposure the target is a count, hence Poisson."""
        return str(self.loss or ("squared_error" if self.exposure is None else "poisson"))

    def _first_given(self, names: tuple[str, ...]) -> str | None:
        given = (name for name in names if getattr(self, name) not in (None, []))
        return next((f"--{name.replace('_', '-')}" for name in given), None)

    def _check_values(self) -> None:
        if self.loss is not None and self.loss not in LOSSES:
            raise ValueError(f"--loss must be one of {', '.join(LOSSES)}, not {self.loss!r}.")
        if self.threshold is not None and not _is_between(self.threshold, 0, 1):
            raise ValueError(
                f"--threshold must lie between 0 and 1, such as 0.2, not {self.threshold!r}."
            )
        if self.miss_cost is not None and not _is_between(self.miss_cost, 0, math.inf):
            raise ValueError(
                f"--miss-cost must be a number above 0, not {self.miss_cost!r}. Give 5 if a miss "
                "costs as much as five false alarms."
            )

    def _check_combinations(self) -> None:
        if self.plain and self.fast:
            raise ValueError("--plain and --fast name different models. Choose one.")
        if self.threshold is not None and self.miss_cost is not None:
            raise ValueError("--threshold and --miss-cost both set the threshold. Choose one.")
        if self.weight is not None and self.exposure is not None:
            raise ValueError(
                "--weight and --exposure do not go together, because each row is already weighted "
                "by its exposure. Choose one."
            )
        for_numbers = self.regression_flag or self._task_flag("regression")
        for_classes = self.classification_flag or self._task_flag("classification")
        if for_numbers and for_classes:
            raise ValueError(
                f"{for_numbers} is for predicting a number, and {for_classes} is for predicting a "
                "class. Choose one."
            )
        needs_auto = self._first_given(_NOT_FOR_PLAIN)
        if not needs_auto and self.chosen_loss != "squared_error":
            needs_auto = f"--loss {self.loss}"
        if self.plain and needs_auto:
            raise ValueError(
                f"--plain is the published method, which has no {needs_auto}. Choose one."
            )

    def _task_flag(self, task: str) -> str | None:
        return f"--task {task}" if self.task == task else None


def _is_between(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) < high
