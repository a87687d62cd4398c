"""Weightings: what turns a search's candidates into neighbourhoods."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import NO_FLOATS
from kstarnn._weights import solver
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import Rule, kstar_rule


class Weighting(Protocol):
    """One setting of a method, such as k*-NN at one ratio."""

    pools: ClassVar[bool]
    """Whether the rows at one point may be pooled into one row that has their total weight."""

    nests: ClassVar[bool]
    """Whether a neighbourhood can serve as the candidates of every narrower setting."""

    @property
    def rule(self) -> Rule:
        """How far the search must look."""

    def weigh(self, candidates: Block, row_weights: np.ndarray | None) -> Block:
        """Keep each query's neighbours and give them weights that sum to 1."""

    def objective(self, block: Block) -> np.ndarray:
        """Return the value that `Neighborhoods.objective` reports."""


@dataclass(frozen=True)
class KStar:
    """The paper's weights at one ratio."""

    ratio: float
    pools: ClassVar[bool] = True
    nests: ClassVar[bool] = True

    @property
    def rule(self) -> Rule:
        return kstar_rule(self.ratio)

    def weigh(self, candidates: Block, row_weights: np.ndarray | None) -> Block:
        queries, indptr, rows, distances, _, bounds = candidates
        entry_weights = NO_FLOATS if row_weights is None else row_weights.take(rows)
        size, radius = len(rows) + lanes.WIDTH, np.empty(len(queries))
        out = (np.empty_like(indptr), np.empty(size, np.int32), np.empty(size), np.empty(size))
        solver.weigh(
            (indptr, rows, distances, entry_weights), bounds, float(self.ratio), out, radius
        )
        end = out[0][-1]
        return Block(queries, out[0], out[1][:end], out[2][:end], out[3][:end], radius)

    def objective(self, block: Block) -> np.ndarray:
        return self.ratio * block.radius
