"""Averaging the weights that several kernels give the same queries."""

from collections.abc import Sequence

import numpy as np

from kstarnn._runtime.compiled import kernel
from kstarnn._runtime.fallbacks import with_fallback
from kstarnn._weights.blocks import Block


def merge(blocks: Sequence[Block], n_points: int) -> Block:
    """Average the weights of blocks of the same queries, and drop those that are zero.

    A point's distance is its mean over the blocks that have it.
    """
    merged = blocks[0]
    if len(blocks) > 1:
        _, indptrs, *parts, radii = zip(*blocks, strict=True)
        offsets = np.cumsum([0, *map(len, parts[0])])
        entries = tuple(np.concatenate(part) for part in parts)
        indptr = np.zeros_like(merged.indptr)
        radius = np.mean(radii, axis=0)
        out = (indptr, *map(np.zeros_like, entries), radius)
        scratch = (np.zeros(n_points, np.int64), np.zeros(offsets[-1]))
        _write_merged(np.stack(indptrs) + offsets[:-1, None], entries, scratch, out)
        rows, distances, weights = (part[: indptr[-1]] for part in out[1:4])
        merged = Block(merged.queries, indptr, rows, distances, weights, radius)
    return merged if merged.weights.all() else merged.where(merged.weights != 0)


@kernel
def _merge(
    indptrs: np.ndarray,
    entries: tuple[np.ndarray, ...],
    scratch: tuple[np.ndarray, np.ndarray],
    out: tuple[np.ndarray, ...],
) -> None:
    rows, distances, weights = entries
    ends, seen = scratch  # One past where each point was last written; times each was met.
    indptr, out_rows, out_distances, out_weights, radius = out
    end = 0
    for query in range(len(radius)):
        for block in range(len(indptrs)):
            for at in range(indptrs[block, query], indptrs[block, query + 1]):
                if ends[rows[at]] <= indptr[query]:
                    out_rows[end] = rows[at]
                    end += 1
                    ends[rows[at]] = end
                slot = ends[rows[at]] - 1
                seen[slot] += 1
                out_distances[slot] += distances[at]
                out_weights[slot] += weights[at] / len(indptrs)
        for slot in range(indptr[query], end):
            out_distances[slot] /= seen[slot]
            radius[query] = max(radius[query], out_distances[slot])
        indptr[query + 1] = end


def _merge_in_numpy(
    indptrs: np.ndarray,
    entries: tuple[np.ndarray, ...],
    scratch: tuple[np.ndarray, np.ndarray],
    out: tuple[np.ndarray, ...],
) -> None:
    rows, distances, weights = entries
    indptr, out_rows, out_distances, out_weights, radius = out
    for query in range(len(radius)):
        own = np.concatenate([np.arange(*bounds) for bounds in indptrs[:, query : query + 2]])
        points, firsts, codes = np.unique(rows[own], return_index=True, return_inverse=True)
        order = np.argsort(firsts)  # The points stay in the order in which they were first met.
        indptr[query + 1] = indptr[query] + len(points)
        slots = slice(indptr[query], indptr[query + 1])
        out_rows[slots] = points[order]
        out_distances[slots] = (np.bincount(codes, distances[own]) / np.bincount(codes))[order]
        out_weights[slots] = np.bincount(codes, weights[own] / len(indptrs))[order]
        radius[query] = out_distances[slots].max(initial=radius[query])


_write_merged = with_fallback(_merge, _merge_in_numpy, lambda indptrs, *_: 30_000 * indptrs.size)
