"""Rescaling each class's weights, so that they add up to its probability."""

from typing import NamedTuple

import numpy as np

from kstarnn._auto.inquiry import Inquiry
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block

LEAST_PROBABILITY = 1e-6
# Kriging may give a row no positive weight, yet that row may be the only one of its class.
LEAST_WEIGHT = 1e-4
# One pass is exact for one output. Several disturb one another, less with each pass.
_PASSES = 12


class SiteClasses(NamedTuple):
    """The rows of a site share their classes."""

    columns: np.ndarray  # (sites and remainders, outputs): the column of each class.
    stand_ins: np.ndarray  # (2, columns): sites that serve where no neighbour has the class, or -1.

    @classmethod
    def of(cls, unique: UniquePoints) -> "SiteClasses":
        rows = unique.rows
        assert not isinstance(rows.targets, np.ndarray)
        of_rows = rows.targets.indices.reshape(len(rows), -1)
        columns = np.empty((unique.count, of_rows.shape[1]), np.intp)
        columns[unique.of_row] = of_rows
        # The earliest row of each class, and in case that is hidden the latest from elsewhere.
        order = rows.usable
        if rows.periods is not None:
            order = order[np.argsort(rows.periods[order], kind="stable")]
        places = np.repeat(unique.of_row[order], of_rows.shape[1])
        classes, stand_ins = of_rows[order].ravel(), np.full((2, rows.width), -1)
        stand_ins[0, classes[::-1]] = places[::-1]
        units = np.arange(unique.count) if unique.labels is None else unique.labels
        apart = units[places] != units[stand_ins[0, classes]]
        stand_ins[1, classes[apart]] = places[apart]
        return cls(np.vstack([columns, of_rows[unique.held_out]]), stand_ins)

    def lacking(self, blocks: list[Block], inquiry: Inquiry) -> Block:
        """Return one row for each class that a query has in none of `blocks`."""
        first, width = blocks[0], self.stand_ins.shape[1]
        absent = np.tile(self.stand_ins[0] >= 0, len(first.queries))
        for block in blocks:
            absent[self._cells(block)] = False
        queries, classes = np.divmod(np.flatnonzero(absent), width)
        one, other = self.stand_ins[0, classes], self.stand_ins[1, classes]
        places = np.where(inquiry.may_see(queries, one), one, other)
        kept = (places >= 0) & inquiry.may_see(queries, places)
        indptr = np.searchsorted(queries[kept], np.arange(len(first.indptr)))
        weights, radii = np.full(indptr[-1], LEAST_WEIGHT), np.repeat(first.radius, np.diff(indptr))
        return Block(
            first.queries, indptr, places[kept].astype(np.int32), radii, weights, first.radius
        )

    def rake(self, block: Block, wanted: np.ndarray) -> np.ndarray:
        """Return the block's positive weights, rescaled. `wanted` is (queries, columns)."""
        cells, weights = self._cells(block).T, block.weights
        shares = np.maximum(wanted, LEAST_PROBABILITY).ravel()
        for _ in range(_PASSES if len(cells) > 1 else 1):
            for own in cells:
                weights = weights * (shares[own] / np.bincount(own, weights)[own])
        return weights / np.repeat(np.add.reduceat(weights, block.indptr[:-1]), block.counts)

    def reachable(self, wanted: np.ndarray) -> np.ndarray:
        """Return the totals that `rake` gives to the classes of one output, when none is hidden."""
        shares = np.maximum(wanted, LEAST_PROBABILITY) * (self.stand_ins[0] >= 0)
        return shares / shares.sum(axis=1, keepdims=True)

    def _cells(self, block: Block) -> np.ndarray:
        """Return each entry's positions in a flat (queries, columns)."""
        firsts = np.arange(len(block.queries)) * self.stand_ins.shape[1]
        return self.columns.take(block.rows, axis=0) + np.repeat(firsts, block.counts)[:, None]
