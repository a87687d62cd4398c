"""What a check finds."""

from dataclasses import dataclass, field
from typing import Any, Literal

TrapKind = Literal["leak", "subjects", "time", "repeated_rows", "shared_groups", "no_skill"]


@dataclass(frozen=True)
class Trap:
    """Two errors in one `metric`: with the trap at work, and for comparison without."""

    kind: TrapKind
    column: str
    metric: str
    errors: tuple[float, float]
    facts: dict[str, Any] = field(default_factory=dict)
