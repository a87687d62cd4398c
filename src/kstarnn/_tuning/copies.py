"""Leaving one row out of a site that pools many copies of a point."""

import numpy as np
from scipy import sparse

from kstarnn._search.contract import Consumer
from kstarnn._tuning.held_out import HeldOut
from kstarnn._weights.blocks import Block, Targets
from kstarnn._weights.rules import Rule


def restore_copies(
    apart: HeldOut, sites: np.ndarray, targets: Targets, weights: np.ndarray
) -> HeldOut:
    """Give each held-out row its other copies back, as one more site at distance zero.

    `apart` searches the sites without a row's own. The rest describe the held-out rows.
    """
    assert apart.weights is not None
    assert apart.sizes is not None
    total, n_sites = apart.weights[sites], len(apart.weights)
    rest = np.where(apart.sizes[sites] > 1, np.maximum(total - weights, 1e-16 * total), 0.0)
    scale = 1 / np.where(rest > 0, rest, np.inf)
    means = sparse.diags_array(total * scale) @ apart.targets[sites]
    means = means - sparse.diags_array(weights * scale) @ targets

    def search(chosen: np.ndarray, rule: Rule, consume: Consumer) -> None:
        def add_own(block: Block) -> None:
            own = chosen[block.queries]
            has = rest[own] > 0
            places = block.indptr[:-1][has]
            rows = np.insert(block.rows, places, n_sites + own[has])
            distances = np.insert(block.distances, places, 0.0)
            indptr = block.indptr + np.concatenate([[0], np.cumsum(has)])
            consume(block._replace(indptr=indptr, rows=rows, distances=distances))

        apart.search(chosen, rule, add_own)

    stack = np.vstack if isinstance(means, np.ndarray) else sparse.vstack
    sizes = np.concatenate([apart.sizes, apart.sizes[sites] - 1])
    everything = stack([apart.targets, means]), np.concatenate([apart.weights, rest]), sizes
    return HeldOut(search, apart.count, *everything)
