"""What only a fresh process can show: forks, other CPUs, caches and imports."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from joblib import Parallel, delayed
from numpy.testing import assert_array_equal

import kstarnn
from kstarnn._runtime.compiled import _NEWEST_CHECKED_NUMBA
from kstarnn._runtime.threads import thread_count
from kstarnn._search.scan.tile import target_for

ROOT = Path(__file__).parents[2]
SETUP = """
import numpy as np
from kstarnn import KStarNeighborsRegressor
from tests import reference
X = np.random.default_rng(0).normal(size=(3000, 20))
y = X[:, 0]
"""


def run(code, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    options = {"cwd": ROOT, "env": environment, "capture_output": True, "text": True}
    result = subprocess.run([sys.executable, "-c", code], timeout=300, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_after_a_prediction_can_predict():
    code = """
import multiprocessing
model = KStarNeighborsRegressor(1, n_jobs=2).fit(X, y)
expected = model.predict(X)
def check(_):
    return np.array_equal(model.predict(X), expected)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(*pool.map(check, range(2)))
"""
    assert run(SETUP + code) == ["True", "True"]


@pytest.mark.parametrize("algorithm", ["tree", "brute"])
def test_threads_share_one_model(rng, algorithm):
    X = rng.normal(size=(3000, 4))
    model = kstarnn.KStarNeighborsRegressor(2, algorithm=algorithm).fit(X, X[:, 0])
    with ThreadPoolExecutor(4) as pool:
        for predicted in pool.map(model.predict, [X] * 8):
            assert_array_equal(predicted, model.predict(X))


def test_joblib_workers_share_the_cores():
    counts = Parallel(2)(delayed(thread_count)(None) for _ in range(2))
    assert sum(counts) <= max(2, os.cpu_count())


def test_nothing_compiles_at_import_and_a_later_process_compiles_nothing():
    code = """
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    from kstarnn import KStarNeighborsRegressor
    print(len(compiled.buffer))
    KStarNeighborsRegressor().fit([[0], [1], [3]], [0, 1, 2]).predict([[2]])
    print(len(compiled.buffer))
from kstarnn._search.scan.kernels import screen
print(len(screen.signatures))
"""
    kstarnn.KStarNeighborsRegressor().fit([[0], [1], [3]], [0, 1, 2]).predict([[2]])
    assert run(code) == ["0", "0", "0"]


@pytest.mark.skipif(numba.version_info.short > _NEWEST_CHECKED_NUMBA, reason="loads as usual")
def test_cached_code_runs_without_the_compiler_being_set_up():
    code = """
import sys
for options in [{"algorithm": "tree"}, {"algorithm": "brute"}, {"group_correlation": 0.5}]:
    model = KStarNeighborsRegressor(1, **options).fit(X[1:], y[1:], groups=np.arange(2999) // 3)
    print(model.predict(X[:1])[0])
print("numba.np.polynomial" in sys.modules)
"""
    *first, _ = run(SETUP + code)
    assert run(SETUP + code) == [*first, "False"]


def test_works_where_no_cache_can_be_written(tmp_path):
    """A file stands where each cache folder would go, which stops even the superuser."""
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(kstarnn.__file__).parent, tmp_path / "kstarnn", ignore=ignored)
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    code = "import kstarnn; print(kstarnn.__file__, kstarnn.kstar_weights([1, 1, 9], 1).k[0])"
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], home)
    assert run(code, PYTHONPATH=tmp_path, **places) == [str(package / "__init__.py"), "2"]
    assert not list(tmp_path.rglob("*.nbi"))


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
from kstarnn._search.scan.tile import TARGET
for algorithm in {algorithms}:
    for metric in ("euclidean", "manhattan", "chebyshev", "cosine"):
        model = KStarNeighborsRegressor(1, metric=metric, algorithm=algorithm).fit(X[50:], y[50:])
        expected = reference.predict(X[50:], y[50:], X[:50], 1, metric=metric)
        np.testing.assert_allclose(model.predict(X[:50]), expected, atol=1e-9)
print(TARGET.width)
"""
    assert run(SETUP + code, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features) == [width]


def test_the_tile_fits_each_cpus_registers():
    for features, registers in [("+avx512bw", 32), ("+avx2", 16), ("+neon", 32), ("-avx2", 16)]:
        target = target_for(features)
        assert np.prod([target.group + 1, target.vectors]) < registers
