import shutil
from pathlib import Path

import pytest

import kstarnn
from kstarnn._runtime.numba_adapter import IS_TESTED_RELEASE
from tests.processes import SETUP, run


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


@pytest.mark.skipif(not IS_TESTED_RELEASE, reason="loads as usual")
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
    assert not list(tmp_path.rglob("*.nb[ci]"))
