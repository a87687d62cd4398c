from types import SimpleNamespace

from kstarnn._workflow import compilation
from tests.processes import run as run_process


def test_after_compile_a_new_process_compiles_nothing(run, hasty, monkeypatch):
    monkeypatch.setattr(compilation, "_LARGE_SHAPE", (500, 16))
    assert compilation.cache_folder() in run("compile").err
    code = """
import numpy as np, kstarnn
from numba.core import event
X = np.random.default_rng(1).normal(size=(90, 5))
with event.install_recorder("numba:compile") as compiled:
    kstarnn.AutoKStarRegressor("fast").fit(X, X[:, 0] * X[:, 1]).predict_interval(X)
    kstarnn.NadarayaWatsonClassifier().fit(X, X[:, 0] > 0).predict_proba(X)
    kstarnn.KStarImputer().fit_transform(np.where(X > 1.5, np.nan, X))
print(len(compiled.buffer))
"""
    assert run_process(code) == ["0"]


def test_compile_refuses_if_nothing_could_be_stored(refuse, monkeypatch):
    monkeypatch.setattr(
        compilation, "walk", SimpleNamespace(stats=SimpleNamespace(cache_path=None))
    )
    assert "NUMBA_CACHE_DIR" in refuse("compile")
