"""What learning a metric gives."""

from dataclasses import dataclass

from kstarnn._auto.kriging.covariance import Covariance
from kstarnn._auto.metric.warp import Warp


@dataclass(frozen=True)
class Lens:
    """All that a view has learned."""

    metric: Warp
    covariance: Covariance
    unit: float = 1.0  # A typical distance to a neighbour, which makes views comparable.
