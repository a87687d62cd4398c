"""What an evaluation found, as plain data. The terminal and the report both show these."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstarnn._report.figures import figure


@dataclass(frozen=True)
class Coverage:
    """How often intervals or sets held the truth, and their mean width or number of classes."""

    confidence: float
    covered: float
    size: float


@dataclass(frozen=True)
class Support:
    """A training row behind a prediction: its position, and its line if it came from a file."""

    row: int
    line: int | None
    weight: float
    distance: float
    target: Any
    cells: dict[str, str]


@dataclass(frozen=True)
class Explanation:
    """One prediction, with the heaviest of its training rows."""

    line: int
    cells: dict[str, str]
    answer: dict[str, Any]
    confidence: float
    support: list[Support]
    other_rows: int
    other_weight: float

    def headline(self) -> str:
        answer, sure = self.answer, f"{100 * self.confidence:g}%"
        if "probability" in answer:
            text = f"{answer['prediction']}, with probability {answer['probability']:.2f}"
            text += f" ({sure} set: {answer['set'].replace('|', ' | ')})"
        else:
            text = figure(answer["prediction"], 5)
            text += f" ({sure} interval: {figure(answer['lower'], 5)}"
            text += f" to {figure(answer['upper'], 5)})"
        unfamiliar = " It is unlike the training rows." if answer.get("unfamiliar") else ""
        return f"Prediction for line {self.line}: {text}.{unfamiliar}"

    def table(self, target: str, names: list[str]) -> tuple[list[str], list[list[str]]]:
        """Lay out the query above its supporting rows, with the columns in `names`."""
        query = [
            "this row",
            "",
            self.cells.get(target, ""),
            *(self.cells.get(n, "") for n in names),
        ]
        rows = [
            [
                str(row.row) if row.line is None else f"line {row.line}",
                f"{row.weight:.3f}",
                row.cells.get(target, str(row.target)),
                *(row.cells.get(name, "") for name in names),
            ]
            for row in self.support
        ]
        return ["row", "weight", target, *names], [query, *rows]

    def remainder(self) -> str:
        if not self.other_rows:
            return "The weights add up to 1."
        rows = "1 more row has" if self.other_rows == 1 else f"{self.other_rows:,} more rows have"
        return f"{rows} the remaining weight, {self.other_weight:.3f}."


@dataclass(frozen=True)
class Suspect:
    """A training row whose neighbors contradict its target."""

    line: int
    expected: Any
    cells: dict[str, str]


@dataclass(frozen=True)
class Evaluation:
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

    def spread(self) -> str:
        k, among = (
            self.neighbors,
            "" if len(self.neighbors) == len(self.actual) else "In one fold, ",
        )
        return (
            f"{among}k* ran from {k.min():,} to {k.max():,}, with a median of {np.median(k):,.0f}."
        )


@dataclass(frozen=True)
class Details:
    """What the model fitted to every training row can add. Columns go by importance."""

    importance: dict[str, float]
    names: list[str]
    suspects: list[Suspect]
    explanations: list[Explanation]
