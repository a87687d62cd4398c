"""Each NumPy fallback against its kernel, through the function that chooses between them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import kstarnn
from kstarnn._auto.base_models.gam.model import Gam
from kstarnn._auto.base_models.trees.binning import Bins
from kstarnn._auto.base_models.trees.forest import Forest, Trees
from kstarnn._auto.local.covariance import Covariance
from kstarnn._auto.local.merging import merge
from kstarnn._auto.local.solve import krige
from kstarnn._auto.local.warp import Warp
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._runtime import fallbacks
from kstarnn._runtime.compiled import NO_FLOATS
from kstarnn._search.choose import build_index
from kstarnn._search.exhaustive import nearest_without_index
from kstarnn._training_set.row_hashes import hash_rows
from kstarnn._weights.blocks import Block, concatenate
from kstarnn._weights.rules import nearest_rule
from tests.processes import run


@pytest.fixture
def in_numpy(monkeypatch):
    """Call a function with every fallback in place of its kernel."""

    def call(function):
        choices = []
        with monkeypatch.context() as patch:
            patch.setattr(
                fallbacks.CompilationGate,
                "prefers_numpy",
                lambda _, work: not choices.append(work()),
            )
            result = function()
        assert choices
        return result

    return call


def awkward_features(rng, count):
    """Return continuous, tied, binary and constant columns."""
    columns = [rng.lognormal(size=count), rng.integers(5, size=count), rng.random(count) < 0.2]
    return np.column_stack([*columns, np.ones(count)]).astype(float)


def random_block(rng, counts=(5, 0, 9, 1), n_points=12):
    rows = np.concatenate([rng.permutation(n_points)[:count] for count in counts]).astype(np.int32)
    entries = (rows, rng.random(len(rows)), rng.normal(size=len(rows)))
    return Block(np.arange(len(counts)), np.cumsum([0, *counts]), *entries, rng.random(len(counts)))


def test_warp(rng, in_numpy):
    features = awkward_features(rng, 200)
    warp = Warp.standardizing(features)
    warp = Warp(warp.knots, warp.rises, rng.normal(size=(4, 2)))
    queries = np.vstack([features, 30 * rng.normal(size=(50, 4))])
    assert_array_equal(in_numpy(lambda: warp.transform(queries)), warp.transform(queries))


def test_splines(rng, in_numpy):
    knots = np.array([[0.0, 1, 2, 4], [0, 1, 1, 1]])
    no_effects = np.empty(0, np.int64)
    gam = Gam(rng.normal(size=3), np.array([1, 0]), knots, rng.normal(size=(2, 4, 3)), no_effects)
    queries = np.vstack([awkward_features(rng, 50), 5 * rng.normal(size=(50, 4))])
    assert_array_equal(in_numpy(lambda: gam.scores(queries)), gam.scores(queries))


def test_bins_and_trees(rng, in_numpy):
    features = awkward_features(rng, 600)
    bins = Bins.learn(features, np.arange(4))
    outputs = [
        Trees(
            first_score,
            rng.integers(4, size=(20, depth), dtype=np.int32),
            rng.integers(4, size=(20, depth), dtype=np.uint8),
            rng.normal(size=(20, n_scores, 2**depth)).astype(np.float32),
        )
        for first_score, n_scores, depth in [(0, 1, 8), (1, 2, 3)]
    ]
    forest = Forest(rng.normal(size=3), bins, outputs)
    queries = np.vstack([features, bins.edges[:, :3].T, np.full(4, np.nan)])
    assert_array_equal(in_numpy(lambda: bins(queries)), bins(queries))
    assert_array_equal(in_numpy(lambda: forest.scores(queries)), forest.scores(queries))


def test_kriging(rng, in_numpy):
    block = random_block(rng, (40, 0, 1, 17), 60)
    covariance = Covariance(rng.uniform(0.1, 2, 3), rng.uniform(0.1, 2, 3), 0.7, 0.01)
    noise = covariance.noise_variances(rng.uniform(1, 3, len(block.rows)))
    arguments = (block, rng.normal(size=(4, 3)), rng.normal(size=(60, 3)), covariance, noise)
    assert_allclose(in_numpy(lambda: krige(*arguments)), krige(*arguments), rtol=0, atol=1e-9)


def test_merging(rng, in_numpy):
    blocks = [random_block(rng) for _ in range(3)]
    for plain, compiled in zip(in_numpy(lambda: merge(blocks, 12)), merge(blocks, 12), strict=True):
        assert_array_equal(plain, compiled)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_averages_and_summaries(rng, in_numpy, layout):
    block = random_block(rng)
    targets = layout(rng.normal(size=(12, 3)).clip(0))
    assert_array_equal(in_numpy(lambda: block.average(targets)), block.average(targets))
    lookup = Lookup(lambda consume: consume(block), 4, None, None)
    summaries = in_numpy(lambda: lookup.summarize(targets)), lookup.summarize(targets)
    for plain, compiled in zip(*summaries, strict=True):
        assert_array_equal(plain, compiled)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_hashes(rng, in_numpy, dtype):
    points = np.vstack([rng.normal(size=(9, 4)), [0.0, -0.0, np.nan, -np.inf]]).astype(dtype)
    assert_array_equal(in_numpy(lambda: hash_rows(points)), hash_rows(points))


@pytest.mark.parametrize("is_masked", [False, True])
def test_search(rng, in_numpy, is_masked):
    points = np.tile(rng.normal(size=(100, 3)), (2, 1))  # Every distance is tied.
    queries = rng.normal(size=(6, 3))
    mask = {
        "weights": rng.integers(2, size=200),
        "labels": np.arange(200) % 7,
        "skip": np.arange(6),
    }
    mask = mask if is_masked else {}
    blocks = []
    build_index(points).search(queries, nearest_rule(9), blocks.append, **mask)
    compiled = concatenate([block._replace(weights=NO_FLOATS) for block in blocks])
    plain = in_numpy(lambda: nearest_without_index(points, queries, 9, **mask))
    order = np.lexsort((compiled.rows, compiled.owners))
    assert_array_equal(plain.indptr, compiled.indptr)
    assert_array_equal(plain.rows, compiled.rows[order])
    assert_allclose(plain.distances, compiled.distances[order], rtol=1e-14)


def test_a_tie_that_rounding_decides_is_left_to_the_index(in_numpy):
    points = np.array([[0.1, 0.2, 0.3], [0.3, 0.2, 0.1], [9, 9, 9]])
    assert in_numpy(lambda: nearest_without_index(points, np.zeros((1, 3)), 1)) is None
    assert in_numpy(lambda: nearest_without_index(points, np.zeros((1, 3)), 2)).counts == [2]


@pytest.mark.parametrize(
    ("is_compiled", "expected"), [(False, [True, True, False, False]), (True, [False] * 4)]
)
def test_numpy_is_used_until_the_budget_is_spent(monkeypatch, is_compiled, expected):
    monkeypatch.setattr(fallbacks, "_work_left", fallbacks._BUDGET)
    monkeypatch.setattr(fallbacks, "is_compiled", lambda kernel: is_compiled)
    gate = fallbacks.CompilationGate("a kernel")
    works = [fallbacks._BUDGET * 2 // 5] * 3 + [1]
    assert [gate.prefers_numpy(work.__int__) for work in works] == expected


def test_a_fit_retires_the_fallbacks(monkeypatch):
    monkeypatch.setattr(fallbacks, "_work_left", fallbacks._BUDGET)
    monkeypatch.setattr(fallbacks, "is_compiled", lambda kernel: False)
    kstarnn.KStarNeighborsRegressor(ratio=1).fit([[0], [1]], [0, 1])
    assert not fallbacks.CompilationGate("a kernel").prefers_numpy(lambda: 1)


def test_a_saved_model_answers_in_a_new_process_without_compiling(rng, hasty, tmp_path):
    X = pd.DataFrame(rng.normal(size=(200, 3)), columns=["a", "b", "c"])
    y = np.sin(3 * X["a"]) * X["b"]
    models = {
        "predict_interval": kstarnn.AutoKStarRegressor().fit(X, y),
        "predict_proba": kstarnn.AutoKStarClassifier().fit(X, np.digitize(y, [-0.3, 0.3])),
    }
    queries = X[:2] + 0.1
    queries.to_pickle(tmp_path / "queries")
    for method, model in models.items():
        kstarnn.save(model, tmp_path / method)
    code = f"""
import pathlib, kstarnn, pandas
folder = pathlib.Path({str(tmp_path)!r})
for method in {list(models)}:
    answer = getattr(kstarnn.load(folder / method), method)
    print(*answer(pandas.read_pickle(folder / "queries")).flat)
"""
    answers = np.array(run(code, NUMBA_CACHE_DIR=tmp_path / "empty"), float)
    expected = [getattr(model, method)(queries).ravel() for method, model in models.items()]
    assert_allclose(answers, np.concatenate(expected), rtol=0, atol=1e-8)
    assert not list(tmp_path.rglob("*.nb[ci]"))
