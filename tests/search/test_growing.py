import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kstarnn._search.appending import append
from kstarnn._search.choose import build_index
from kstarnn._search.growing import grow_index
from kstarnn._search.metrics import Metric
from kstarnn._weights.blocks import concatenate
from kstarnn._weights.rules import nearest_rule, within_rule


def test_append_extends_in_place_and_changes_no_array():
    first = append(np.arange(100), np.array([100]))
    second, rival = append(first, np.array([101])), append(first, np.array([-1]))
    assert np.shares_memory(first, second)
    assert_array_equal(first, np.arange(101))
    assert_array_equal(second, np.arange(102))
    assert_array_equal(rival, [*range(101), -1])
    assert append(second, np.array([0.5]))[-1] == 0.5


@pytest.mark.parametrize("algorithm", ["tree", "brute"])
@pytest.mark.parametrize("rule", [nearest_rule(7), within_rule(1.5), within_rule(0, 1.0)], ids=str)
def test_three_parts_find_what_one_index_finds(rng, algorithm, rule):
    X = rng.integers(8, size=(2205, 4)).astype(float)  # With many ties.
    index = build_index(X[:2000], Metric(), algorithm)
    index = grow_index(index, X[2000:2200], Metric(), algorithm, 1)
    index.search(X[:1], rule, lambda block: None)
    index = grow_index(index, X[2200:], Metric(), algorithm, 1)
    rows = np.array([2204, 3, 2100, 1999, 2000, 2200])
    assert_array_equal(index.take(rows), X[rows])
    results = []
    for searched in (index, build_index(X, Metric(), algorithm)):
        blocks = []
        searched.search(X[rows], rule, blocks.append, skip=rows)
        block = concatenate(blocks)
        results.append(sorted(zip(block.owners, block.rows, block.distances, strict=True)))
    assert len(index.pieces) == 2
    assert results[0] == results[1]
