import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kstarnn._runtime.compiled import NO_FLOATS, NO_INTEGERS, read_only
from kstarnn._search.choose import build_index
from kstarnn._search.contract import Criteria
from kstarnn._search.geometry import PLAIN, Geometry
from kstarnn._search.metrics import resolve_metric
from kstarnn._search.scan import coarse
from kstarnn._search.scan.codes import encode, fit_grid
from kstarnn._search.scan.cpu import TILE
from kstarnn._weights.blocks import concatenate
from kstarnn._weights.rules import nearest_rule, within_rule
from tests import reference

pytestmark = pytest.mark.skipif(not TILE.bytes, reason="this CPU does not multiply bytes")

SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "signs": lambda rng, size: rng.choice([-1.0, 1.0], size) + 0.01 * rng.normal(size=size),
    "heavy tails": lambda rng, size: rng.standard_cauchy(size),
    "uneven rows": lambda rng, size: rng.normal(size=size) * rng.lognormal(size=(size[0], 1)),
    "one factor": lambda rng, size: rng.normal(size=(size[0], 1)) + 0.1 * rng.normal(size=size),
    "few rows stand out": lambda rng, size: (
        rng.normal(size=size) + 9 * (np.arange(size[0]) % 199 == 0)[:, None]
    ),
}


def in_bytes(X, geometry, sample):
    grids = (fit_grid(geometry.place(sample), 2.0, coarse) for coarse in (True, False))
    return coarse.CoarseScanIndex(X, geometry, *grids, 1)


def assert_finds_the_nearest(index, Q, truth, count):
    blocks = []
    index.search(Q, nearest_rule(count), blocks.append)
    block = concatenate(blocks)
    assert_array_equal(block.rows, np.sort(np.argsort(truth)[:, :count]).ravel())
    assert_allclose(block.distances, truth[block.owners, block.rows], 1e-10, 1e-14)


@pytest.mark.parametrize("columns", [3, 64, 65, 200])
def test_totals_are_exact_at_the_ends_of_their_range(columns):
    rng = np.random.default_rng(0)
    usual = rng.normal(size=(100, columns))
    spikes = 99 * (np.arange(columns) // 2 == rng.integers(columns // 2, size=(9, 1)))
    far = np.vstack([99 * usual[:9], np.full(columns, 99), spikes])
    X = np.vstack([usual, far, -far])
    index = in_bytes(X, Geometry(PLAIN, 2.0), usual)
    batch = index._start(read_only(X), np.full(len(X), np.inf), 2048)
    everything = Criteria(within_rule(1e9), *map(read_only, (NO_FLOATS, NO_INTEGERS)), NO_INTEGERS)
    index._screen(everything, batch, 0.0)
    codes = encode(index._grid, read_only(X), NO_FLOATS).values.astype(float)
    squares = (batch.distances[:, : len(X)] / index._grid.step) ** 2
    assert_allclose(squares, reference.distances(codes, codes) ** 2, atol=1.001, rtol=0)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("columns", [21, 150])
@pytest.mark.parametrize("shape", SHAPES)
def test_bytes_miss_no_neighbor(shape, columns, metric, monkeypatch):
    monkeypatch.setattr(coarse, "CELLS_PER_SURVIVOR", 0)
    points = SHAPES[shape](np.random.default_rng(0), (900, columns))
    X, Q = points[40:], points[:40]
    index = in_bytes(X, resolve_metric(metric, 2, None, X).geometry, X[:256])
    for count in (1, 30):
        assert_finds_the_nearest(index, Q, reference.distances(Q, X, metric), count)
    assert index._fine is None


def test_rows_that_rounding_moved_straight_away_are_found(monkeypatch):
    monkeypatch.setattr(coarse, "CELLS_PER_SURVIVOR", 0)
    rng, geometry = np.random.default_rng(0), Geometry(PLAIN, 2.0)
    sample, signs = rng.normal(size=(256, 128)), rng.choice([-1, 1], (20, 128))
    grid = fit_grid(sample, 2.0, in_bytes=True)
    X, Q = (grid.center + side * 4.51 * grid.step * signs for side in (1, -1))
    index, blocks = in_bytes(X, geometry, sample), []
    length = np.linalg.norm(X[0] - Q[0])  # Every pair is as far as any can be, before and after.
    index.search(Q, within_rule(1.000001 * length), blocks.append)
    assert_array_equal(concatenate(blocks).counts, 20)


def test_a_wide_rule_goes_to_the_fine_grid():
    points = np.random.default_rng(0).standard_normal((12_010, 128), np.float32)
    X, Q = points[10:], points[:10]
    index, truth = build_index(X), reference.distances(Q, X)
    assert_finds_the_nearest(index, Q, truth, 2)
    assert index._fine is None
    assert_finds_the_nearest(index, Q, truth, 900)
    assert index._fine is not None
