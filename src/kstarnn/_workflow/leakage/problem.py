"""The result of a check that failed."""

from dataclasses import dataclass, field
from typing import Any, Literal

ProblemKind = Literal["leak", "subjects", "time", "repeated_rows", "shared_groups", "no_skill"]


@dataclass(frozen=True)
class Problem:
    """A reason to distrust a score, with its evidence.

    `errors` holds two values of `metric`: first the suspicious one, and then the one that it is
    compared with. `facts` holds any counts that the warning quotes.
    """

    kind: ProblemKind
    column: str
    metric: str
    errors: tuple[float, float]
    facts: dict[str, Any] = field(default_factory=dict)
