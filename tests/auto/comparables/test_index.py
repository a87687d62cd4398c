import numpy as np
import pytest

from kstarnn._auto.comparables.index import MISMATCH_GAIN, OUT_OF_REACH, CappedIndex, Terms
from kstarnn._weights.blocks import concatenate
from kstarnn._weights.rules import nearest_rule


@pytest.mark.parametrize("n_rows", [1, 33, 2500])
def test_the_nearest_rows_are_those_of_a_full_comparison(rng, n_rows):
    def draw(count):
        return np.column_stack([rng.normal(size=(count, 2)), rng.integers([9, 3], size=(count, 2))])

    points = draw(n_rows)
    queries = draw(70)
    weights = rng.integers(3, size=n_rows)
    gaps = np.abs(queries[:, None] - points)
    capped = np.minimum(2 * gaps[..., 1], 0.5 + 0.1 * gaps[..., 1])
    expected = gaps[..., 0] + capped + 0.3 * (gaps[..., 2] > 0)
    expected[(gaps[..., 3] > 0) | (weights == 0)] = np.inf

    gains = np.array([1, 2, MISMATCH_GAIN, MISMATCH_GAIN])
    caps = np.array([np.inf, 0.5, 0.3, OUT_OF_REACH])
    index = CappedIndex(points, Terms(gains, caps, np.array([0, 0.1, 0, 0])), 1)
    blocks = []
    index.search(queries, nearest_rule(5), blocks.append, weights=weights)
    block = concatenate(blocks)

    np.testing.assert_allclose(block.distances, expected[block.owners, block.rows])
    for query, distances in enumerate(np.sort(expected)[:, :5]):
        nearest = np.sort(block.distances[block.owners == query])
        np.testing.assert_allclose(nearest, distances[np.isfinite(distances)])
    np.testing.assert_array_equal(index.take(np.arange(n_rows)), points)
