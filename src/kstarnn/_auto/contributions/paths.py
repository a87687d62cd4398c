"""Paths from background rows to queries, along which the columns change in a random order."""

from typing import NamedTuple, Self

import numpy as np

from kstarnn._explanations.background import balanced_sample

# More of either balances the rows better, and makes the first call slower.
_CANDIDATES_PER_ROW = 32
_MOST_VARIABLES = 256


class Paths(NamedTuple):
    """The second half of the paths repeats the first half's rows, with their orders reversed."""

    rows: np.ndarray  # (paths,): positions in the background.
    orders: np.ndarray  # (paths, columns): the column that changes at each position.
    positions: np.ndarray  # (paths, columns): the position of each column.

    @classmethod
    def draw(cls, count: int, n_columns: int, variables: np.ndarray, weights: np.ndarray) -> Self:
        """Choose rows whose mean `variables` are near those of the whole background."""
        rng = np.random.default_rng(0)
        n_rows = count // 2
        candidates = rng.choice(len(weights), n_rows * _CANDIDATES_PER_ROW, p=weights)
        varied = np.argsort(-variables.var(axis=0))[:_MOST_VARIABLES]
        centered = variables[:, varied] - weights @ variables[:, varied]
        rows = candidates[balanced_sample(centered[candidates], n_rows)]
        orders = rng.permuted(np.tile(np.arange(n_columns), (n_rows, 1)), axis=1)
        orders = np.vstack([orders, orders[:, ::-1]])
        return cls(np.tile(rows, 2), orders, orders.argsort(axis=1))

    def in_order(self, by_column: np.ndarray) -> np.ndarray:
        """Sort an array of shape (queries, paths, columns, ...) by position."""
        return _rearranged(by_column, self.orders)

    def by_column(self, in_order: np.ndarray) -> np.ndarray:
        """Undo `in_order`."""
        return _rearranged(in_order, self.positions)


def _rearranged(array: np.ndarray, indices: np.ndarray) -> np.ndarray:
    flat = indices + indices.shape[1] * np.arange(len(indices))[:, None]
    return array.reshape(len(array), flat.size, *array.shape[3:]).take(flat, axis=1)


class Blocks:
    """Some paths to each of some queries, each cut into a few blocks of consecutive columns.

    The model is evaluated only between blocks, so a path's cost does not grow with the width. A
    path's blocks have about equal totals of `sizes`, which say how much each column may matter
    on that path. A column that matters much is therefore alone in its block.
    """

    def __init__(self, paths: Paths, sizes: np.ndarray, count: int) -> None:
        """`sizes` has the shape (queries, paths, columns)."""
        self.count = count
        if count == sizes.shape[2]:
            self.of_column = np.broadcast_to(paths.positions, sizes.shape)
        else:
            ordered = paths.in_order(sizes)
            ends = ordered.cumsum(axis=2)
            middles = (ends - ordered / 2) / ends[..., -1:].clip(1e-300)
            self.of_column = paths.by_column((middles * count).astype(np.intp).clip(0, count - 1))
        first_blocks = count * np.arange(sizes[..., 0].size).reshape(*sizes.shape[:2], 1)
        self._flat = self.of_column + first_blocks

        # A block of size 0 changes nothing, and the last that changes anything reaches the query.
        moves = self.totals(sizes[..., None])[..., 0] > 0
        self._n_moves = moves.cumsum(axis=2)
        self._is_finished = self._n_moves == self._n_moves[..., -1:]
        self._is_new = moves & ~self._is_finished

    def mixed_rows(self, queries: np.ndarray, starts: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """Return the features between blocks, other than the start's and the query's."""
        query, path, block = np.nonzero(self._is_new)
        from_query = self.of_column[query, path] <= block[:, None]
        return np.where(from_query[:, owners], queries[query], starts[path])

    def along(
        self, at_starts: np.ndarray, at_mixed: np.ndarray, at_queries: np.ndarray
    ) -> np.ndarray:
        """Arrange a function's values in an array of shape (queries, paths, blocks + 1, k)."""
        n_queries, n_paths, _ = self._is_new.shape
        starts = np.broadcast_to(np.arange(n_paths)[:, None], (n_queries, n_paths, 1))
        latest_mixed = n_paths + self._is_new.cumsum().reshape(self._is_new.shape) - 1
        queries = n_paths + len(at_mixed) + np.arange(n_queries)[:, None, None]
        later = np.where(
            self._n_moves == 0, starts, np.where(self._is_finished, queries, latest_mixed)
        )
        return np.vstack([at_starts, at_mixed, at_queries])[np.concatenate([starts, later], axis=2)]

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sum an array of shape (queries, paths, columns, k) over the columns of each block."""
        shape = (*self._flat.shape[:2], self.count)
        flat = self._flat.ravel()
        parts = np.moveaxis(values, -1, 0)
        sums = [np.bincount(flat, part.ravel(), int(np.prod(shape))) for part in parts]
        return np.stack(sums, axis=-1).reshape(*shape, -1)

    def steps(self, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Divide each block's change in `values` among its columns, in proportion to `shares`.

        `values` is arranged as by `along`, and `shares` has the shape (queries, paths, columns).
        The result has the shape (queries, paths, columns, k).
        """
        steps = np.diff(values, axis=2)
        totals = self.totals(shares[..., None])
        rates = np.divide(steps, totals, out=np.zeros(steps.shape), where=totals > 0)
        by_column = rates.reshape(-1, steps.shape[-1]).take(self._flat, axis=0)
        return by_column * shares[..., None]
