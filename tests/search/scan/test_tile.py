from pathlib import Path

import numpy as np
import pytest
from llvmlite import binding

from kstarnn._runtime.target import Target
from kstarnn._search.scan.cpu import shape_for
from tests.processes import SETUP, run


def has_avx2():
    cpuinfo = Path("/proc/cpuinfo")
    return cpuinfo.exists() and " avx2 " in cpuinfo.read_text()


@pytest.mark.skipif(not has_avx2(), reason="runs x86 code for older CPUs")
@pytest.mark.parametrize(
    ("cpu", "features", "width", "algorithms"),
    [("haswell", "+avx2,+fma", "8", ["brute", "tree"]), ("x86-64", "", "4", ["brute"])],
)
def test_narrower_cpus_are_exact(cpu, features, width, algorithms):
    code = f"""
from kstarnn._search.scan.cpu import TILE
for algorithm in {algorithms}:
    for metric in ("euclidean", "manhattan", "chebyshev", "cosine"):
        model = KStarNeighborsRegressor(1, metric=metric, algorithm=algorithm).fit(X[50:], y[50:])
        expected = reference.predict(X[50:], y[50:], X[:50], 1, metric=metric)
        np.testing.assert_allclose(model.predict(X[:50]), expected, atol=1e-9)
if TILE.bytes:
    from tests.search.scan import test_coarse
    test_coarse.test_totals_are_exact_at_the_ends_of_their_range(200)
print(TILE.width)
"""
    assert run(SETUP + code, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features) == [width]


def test_the_tile_fits_each_cpus_registers():
    for features, registers in [("+avx512bw", 32), ("+avx2", 16), ("-avx2", 16)]:
        shape = shape_for(Target("x86_64-unknown-linux-gnu", "", features))
        assert np.prod([shape.group + 1, shape.vectors]) < registers


@pytest.mark.parametrize(
    ("triple", "cpu", "has_bytes"),
    [
        ("arm64-apple-darwin", "apple-m1", True),
        ("aarch64-unknown-linux-gnu", "neoverse-n1", True),
        ("aarch64-unknown-linux-gnu", "cortex-a72", False),
    ],
)
def test_arm_is_known_without_a_list_of_features(triple, cpu, has_bytes):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    try:
        binding.Target.from_triple(triple)
    except RuntimeError:
        pytest.skip("this LLVM cannot compile for ARM")
    shape = shape_for(Target(triple, cpu, ""))
    assert (shape.group, shape.bytes is not None) == (4, has_bytes)
