import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kstarnn._auto.local.ordering import in_order
from kstarnn._runtime.compiled import NO_FLOATS
from kstarnn._weights.blocks import Block


@pytest.mark.parametrize("largest", [31, 512, 513])
def test_entries_are_sorted_by_query_and_point_and_keep_their_distances(rng, largest):
    lists = [rng.permutation(900)[:count].astype(np.int32) for count in (8, 0, largest, 1, 13)]
    distances = rng.random((5, 900))

    def block_of(queries):
        rows = [lists[query] for query in queries]
        lengths = np.concatenate([distances[query, lists[query]] for query in queries])
        indptr = np.cumsum([0, *map(len, rows)])
        bounds = np.full(len(queries), np.inf)
        return Block(np.array(queries), indptr, np.concatenate(rows), lengths, NO_FLOATS, bounds)

    joined = in_order([block_of([4, 1, 2]), block_of([3, 0])], 2.0)
    for query, rows in enumerate(map(np.sort, lists)):
        entries = slice(*joined.indptr[query : query + 2])
        assert_array_equal(joined.rows[entries], rows)
        assert_array_equal(joined.distances[entries], distances[query, rows] / 2)
        assert joined.radius[query] == distances[query, rows].max(initial=0) / 2
