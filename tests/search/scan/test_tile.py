from pathlib import Path

import numpy as np
import pytest

from kstarnn._search.scan.tile import shape_for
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
from kstarnn._search.scan.tile import TILE
for algorithm in {algorithms}:
    for metric in ("euclidean", "manhattan", "chebyshev", "cosine"):
        model = KStarNeighborsRegressor(1, metric=metric, algorithm=algorithm).fit(X[50:], y[50:])
        expected = reference.predict(X[50:], y[50:], X[:50], 1, metric=metric)
        np.testing.assert_allclose(model.predict(X[:50]), expected, atol=1e-9)
print(TILE.width)
"""
    assert run(SETUP + code, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features) == [width]


def test_the_tile_fits_each_cpus_registers():
    for features, registers in [("+avx512bw", 32), ("+avx2", 16), ("+neon", 32), ("-avx2", 16)]:
        shape = shape_for(features)
        assert np.prod([shape.group + 1, shape.vectors]) < registers
