import numpy as np
import pytest

from kstarnn import AutoKStarRegressor
from kstarnn._auto.base_models.trees import growing
from kstarnn._auto.base_models.trees.binning import MOST_EDGES, Bins
from kstarnn._auto.base_models.trees.forest import Forest, Trees, dequantize, quantize
from kstarnn._runtime.target import TARGET
from tests.processes import run


def test_a_bin_counts_the_edges_below_a_value(rng):
    values = np.c_[rng.normal(size=900), rng.integers(3, size=900)]
    bins, queries = Bins.learn(values, np.arange(2)), 2 * rng.normal(size=(200, 2))
    assert bins.n_edges.tolist() == [MOST_EDGES, 2]
    queries = np.vstack([queries, bins.edges.T, [-np.inf, np.inf]])
    expected = (bins.edges[:, None] < queries.T[:, :, None]).sum(axis=2)
    np.testing.assert_array_equal(bins(queries), expected)


def check_forest(rng, depth, n_rows):
    X = rng.normal(size=(n_rows, 5))
    bins = Bins.learn(rng.normal(size=(700, 5)), np.arange(5))
    features = rng.integers(5, size=(9, depth), dtype=np.int32)
    thresholds = rng.integers(250, size=(9, depth), dtype=np.uint8)
    # Eight bits hold these values exactly.
    units = 2.0 ** rng.integers(-9, 9, size=(9, 1, 1))
    values = (units * rng.integers(-127, 128, size=(9, 2, 2**depth))).astype(np.float32)
    forest = Forest(np.array([5.0, 6, 7]), bins, [Trees(1, features, thresholds, values)])
    leaves = (X[:, features] > bins.edges[features, thresholds]) @ 2 ** np.arange(depth)
    expected = values[np.arange(9), :, leaves].sum(axis=1, dtype=float)
    np.testing.assert_array_equal(forest.scores(X), np.c_[np.zeros(n_rows), expected] + [5, 6, 7])


@pytest.mark.parametrize("n_rows", [1, 65, 1100])
@pytest.mark.parametrize("depth", range(1, 9))
def test_a_forest_adds_the_leaf_that_its_questions_spell(rng, depth, n_rows):
    check_forest(rng, depth, n_rows)


@pytest.mark.parametrize(
    ("cpu", "features", "width"), [("haswell", "+avx2,+avx,+fma", "32"), ("x86-64", "+sse2", "16")]
)
def test_a_forest_adds_the_same_leaves_on_older_cpus(cpu, features, width):
    if not TARGET.has(*features.replace("+", "").split(",")):
        pytest.skip("This CPU cannot run that code.")
    code = f"""
import numpy as np
from kstarnn._runtime import byte_lanes, fallbacks
from {__name__} import check_forest
fallbacks.retire_fallbacks()
for depth in (2, 5, 8):
    check_forest(np.random.default_rng(0), depth, 100)
print(byte_lanes.WIDTH)
"""
    assert run(code, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features) == [width]


@pytest.mark.parametrize("n_scores", [1, 2])
def test_each_level_takes_the_split_with_the_largest_gain(rng, n_scores):
    """The last feature has too many thresholds for the coarse search, and is refined."""
    n_edges = np.array([1, 7, 31, 200])
    bins = rng.integers(n_edges[:, None] + 1, size=(4, 500)).astype(np.uint8)
    gradients = rng.normal(size=(500, n_scores)) + np.c_[5 * (bins[3] > 77) + 2 * (bins[2] > 9)]
    hessians, weights = rng.uniform(0.5, 1, (500, n_scores)), rng.uniform(0.5, 2, 500)
    rows = np.arange(0, 500, 2, dtype=np.uint32)
    draws = rows, np.arange(n_scores), np.tile(np.arange(4), (2, 1)), rng.integers(8, size=(2, 4))
    scratch = (
        np.empty((n_scores, 500), np.int64),
        np.empty(500, np.uint8),
        np.empty(512, np.int64),
        np.empty(256, np.float32),
    )
    splits = np.empty(2, np.int32), np.empty(2, np.uint8)
    bins.flags.writeable = n_edges.flags.writeable = False
    growing.choose_splits(
        (bins, n_edges),
        (gradients, hessians, weights),
        draws,
        3.0,
        True,
        scratch,
        splits,
        np.zeros(4),
    )

    def gain(leaves):
        members = np.eye(4)[leaves[rows]].T * weights[rows]
        return ((members @ gradients[rows]) ** 2 / (members @ hessians[rows] + 3)).sum()

    leaves = np.zeros(500, int)
    options = [(feature, edge) for feature in range(4) for edge in range(n_edges[feature])]
    for level in range(2):
        gains = [gain(leaves + ((bins[feature] > edge) << level)) for feature, edge in options]
        feature, edge = options[np.argmax(gains)]
        assert (splits[0][level], splits[1][level]) == (feature, edge)
        leaves += (bins[feature] > edge) << level


def test_trees_find_a_curve_and_an_interaction_among_many_columns(rng):
    X = rng.uniform(-1, 1, (1300, 250))
    y = 3 * X[:, 200] ** 2 + 3 * (X[:, 200] > 0) * X[:, 7] ** 2 + rng.normal(0, 0.2, 1300)
    assert AutoKStarRegressor("fast").fit(X[:800], y[:800]).score(X[800:], y[800:]) > 0.9


def test_quantized_leaves_are_close_keep_their_order_and_are_stable(rng):
    values = (rng.normal(size=(200, 2, 8)) * rng.lognormal(-5, 4, (200, 1, 1))).astype(np.float32)
    values[0] = 0
    rounded = dequantize(*quantize(np.sort(values)))
    largest = np.abs(values).max(axis=(1, 2), keepdims=True)
    assert (np.abs(rounded - np.sort(values)) <= largest / 127).all()
    assert (np.diff(rounded) >= 0).all()
    np.testing.assert_array_equal(dequantize(*quantize(rounded)), rounded)
