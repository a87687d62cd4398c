"""One suite that holds every back end to the NumPy reference."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kstarnn._search import contract
from kstarnn._search.choose import build_index
from kstarnn._search.metrics import resolve_metric
from kstarnn._weights.blocks import concatenate
from kstarnn._weights.neighborhoods import as_neighborhoods, kstar_weights
from kstarnn._weights.rules import nearest_rule, within_rule
from kstarnn._weights.weighting import KStar
from tests import reference


class Setup(NamedTuple):
    back_end: str
    metric: str = "euclidean"
    p: float = 2
    dtype: type = np.float64

    def __str__(self):
        return f"{self.back_end}-{self.metric}{self.p}-{self.dtype.__name__}"


NORMS = [("euclidean",), ("manhattan",), ("chebyshev",), ("minkowski", 3), ("minkowski", 1.5)]
SETUPS = [
    *(Setup(end, *norm) for end in ("tree", "brute", "sparse") for norm in [*NORMS, ("cosine",)]),
    *(Setup(end, dtype=np.float32) for end in ("tree", "brute", "sparse")),
    *(Setup(end, "cosine", dtype=np.float32) for end in ("tree", "brute")),
    *(Setup(end, "haversine") for end in ("tree", "brute")),
    Setup("brute", "canberra"),
    Setup("precomputed"),
]

SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "ties": lambda rng, size: rng.integers(1, 4, size).astype(float),
    "heavy tails": lambda rng, size: rng.standard_cauchy(size),
    "uneven columns": lambda rng, size: rng.normal(size=size) * np.logspace(-3, 3, size[1]),
    "sorted": lambda rng, size: np.sort(rng.normal(size=size), axis=0),
    "tight clusters": lambda rng, size: (
        rng.normal(size=(4, size[1]))[rng.integers(4, size=size[0])] + 1e-3 * rng.normal(size=size)
    ),
}


class Problem:
    """Points and queries under one setup, with their true distances."""

    def __init__(self, setup, shape="normal", rows=700, columns=9, queries=30):
        rng = np.random.default_rng([rows, columns])
        points = SHAPES[shape](rng, (rows + queries, 2 if setup.metric == "haversine" else columns))
        if setup.metric == "haversine":
            points = np.arctan(points) * [1, 2]
        if setup.back_end == "sparse":
            points[:, 2:] *= rng.random(points[:, 2:].shape) < 0.4
        chosen = np.zeros(len(points), bool)
        chosen[rng.choice(len(points), queries, replace=False)] = True
        X, Q = points[~chosen].astype(setup.dtype), points[chosen].astype(setup.dtype)
        options = {"p": setup.p} if setup.metric == "minkowski" else {}
        self.truth = reference.distances(Q, X, setup.metric, **options)
        name, algorithm = setup.metric, setup.back_end
        if algorithm == "sparse":
            X, Q, algorithm = sparse.csr_array(X), sparse.csr_array(Q), "auto"
        elif algorithm == "precomputed":
            X, Q, name, algorithm = reference.distances(X, X), self.truth, "precomputed", "auto"
        self.X, self.Q = X, Q
        self.index = build_index(X, resolve_metric(name, setup.p, None, X), algorithm)

    def ratio(self, k):
        """Return a ratio that gives about k neighbours."""
        near = np.sort(self.truth)[:, : k + 1]
        return 1 / max(np.median(np.linalg.norm(near[:, -1:] - near, axis=1)), 1e-4)

    def candidates(self, rule, **options):
        blocks = []
        self.index.search(self.Q, rule, blocks.append, **options)
        block = concatenate(blocks)
        assert_array_equal(block.queries, np.arange(len(self.truth)))
        assert_allclose(block.distances, self.truth[block.owners, block.rows], 1e-10, 1e-14)
        return block

    def reached(self, rule, **options):
        block, found = self.candidates(rule, **options), np.zeros(self.truth.shape, int)
        np.add.at(found, (block.owners, block.rows), 1)
        assert found.max() <= 1
        return found == 1

    def weights(self, ratio, **options):
        weighting = KStar(ratio)
        block = weighting.weigh(self.candidates(weighting.rule, **options), options.get("weights"))
        return as_neighborhoods(block, block.radius, self.truth.shape[1]).weights.toarray()


every_setup = pytest.mark.parametrize("setup", SETUPS, ids=str)
every_back_end = pytest.mark.parametrize(
    "setup", [Setup(end) for end in ("tree", "brute", "sparse", "precomputed")], ids=str
)


@every_setup
@pytest.mark.parametrize("shape", SHAPES)
def test_weights_match_the_reference(setup, shape):
    problem = Problem(setup, shape)
    for ratio in (problem.ratio(2), problem.ratio(40)):
        assert_allclose(problem.weights(ratio), reference.weights(problem.truth, ratio), atol=1e-10)


@every_back_end
@pytest.mark.parametrize("rows", [1, 2, 31, 32, 33, 65, 257])
@pytest.mark.parametrize("columns", [1, 3, 8, 67])
def test_sizes_around_every_block_boundary(setup, rows, columns):
    problem = Problem(setup, rows=rows, columns=columns, queries=7)
    assert_allclose(problem.weights(1.0), reference.weights(problem.truth, 1.0), atol=1e-10)


@pytest.mark.parametrize("back_end", ["auto", "tree", "brute"])
@pytest.mark.parametrize(("rows", "columns"), [(70_000, 3), (9000, 40), (1500, 770)])
def test_large_problems(back_end, rows, columns):
    problem = Problem(Setup(back_end, dtype=np.float32), rows=rows, columns=columns, queries=20)
    ratio = problem.ratio(25)
    assert_allclose(problem.weights(ratio), reference.weights(problem.truth, ratio), atol=1e-10)


@every_setup
def test_row_weights_and_skipped_labels(setup, rng):
    problem = Problem(setup)
    weights = rng.choice([0, 0.01, 1, 30], 700)
    labels, skip = rng.integers(4, size=700), rng.integers(4, size=30)
    allowed, ratio = np.where(labels == skip[:, None], np.inf, problem.truth), problem.ratio(20)
    found = problem.weights(ratio, weights=weights, labels=labels, skip=skip)
    assert_allclose(found, reference.weights(allowed, ratio, weights), atol=1e-10)


@every_back_end
@pytest.mark.parametrize("powers", [(-300, 0), (-40, 40)])
def test_row_weights_of_very_different_sizes(setup, rng, powers):
    problem, weights = Problem(setup), 10 ** rng.uniform(*powers, 700)
    expected = kstar_weights(problem.truth, 1.0, weights).weights.toarray()
    assert_allclose(problem.weights(1.0, weights=weights), expected, atol=1e-8)


@every_back_end
def test_a_row_is_skipped_by_position_and_its_copies_are_not(setup):
    problem = Problem(setup, "ties", columns=3)
    skip, allowed = problem.truth.argmin(axis=1), problem.truth.copy()
    allowed[np.arange(30), skip] = np.inf
    assert_allclose(problem.weights(1.0, skip=skip), reference.weights(allowed, 1.0), atol=1e-10)


@every_back_end
@pytest.mark.parametrize("shape", ["normal", "ties"])
@pytest.mark.parametrize("count", [1, 17, 5000])
def test_the_nearest_rule_keeps_ties(setup, shape, count):
    problem = Problem(setup, shape)
    last = np.sort(problem.truth)[:, min(count, 700) - 1, None]
    assert_array_equal(problem.reached(nearest_rule(count)), problem.truth <= last)


@every_setup
def test_the_within_rule_and_limits(setup):
    problem = Problem(setup)
    radius, nearest = np.quantile(problem.truth, 0.0201), problem.truth.min(axis=1, keepdims=True)
    expected = problem.truth <= np.maximum(radius, nearest)
    assert problem.reached(within_rule(radius))[expected].all()
    found = problem.reached(nearest_rule(700), limits=np.full(30, radius))
    assert found[problem.truth < radius].all()
    assert found.mean() < 0.05


@every_back_end
def test_every_row_as_a_neighbor_comes_in_bounded_blocks(setup):
    problem, sizes = Problem(setup, rows=3000, columns=3, queries=1200), []
    problem.index.search(problem.Q, KStar(1e-9).rule, lambda block: sizes.append(len(block.rows)))
    assert sum(sizes) == 3000 * 1200
    assert max(sizes) <= 2 * contract.BLOCK_ENTRIES


@every_back_end
def test_threads_and_batches_change_nothing(setup):
    problem = Problem(setup, queries=2000)
    alone = problem.weights(1.0, n_jobs=1)
    problem.index.batch_limits = (1, 7)
    assert_allclose(problem.weights(1.0, n_jobs=3), alone, atol=1e-14)


@every_setup
def test_take_returns_the_points_as_given(setup):
    problem, rows = Problem(setup), np.array([5, 699, 0, 5])
    taken = problem.index.take(rows)
    assert taken.dtype == setup.dtype
    assert (taken != problem.X[rows]).sum() == 0


def test_auto_picks_by_intrinsic_dimension(rng):
    flat = rng.normal(size=(60_000, 2)) @ rng.normal(size=(2, 16))
    assert build_index(flat).algorithm == "tree"
    assert build_index(rng.normal(size=(60_000, 16))).algorithm == "brute"
