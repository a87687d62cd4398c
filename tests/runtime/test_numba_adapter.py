"""Each private part of Numba is hidden or broken in turn, and kernels must still be right."""

import re
from pathlib import Path

import numba
import numpy as np
import pytest

import kstarnn
from kstarnn._runtime import numba_adapter
from kstarnn._runtime.compiled import kernel, step


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba_adapter, "_failed_parts", set())
    numba_adapter._compiler_class.cache_clear()
    yield tmp_path
    numba_adapter._compiler_class.cache_clear()


def hide(monkeypatch, *modules):
    """Make the adapter find nothing in these modules, as after a renaming in Numba."""
    find = numba_adapter._private
    monkeypatch.setattr(
        numba_adapter,
        "_private",
        lambda where, name: None if where in modules else find(where, name),
    )


def new_kernel():
    @kernel
    def sum_of_squares(values):
        total = 0.0
        for value in values:
            total += value * value
        return total

    assert sum_of_squares(np.array([1.0, 2.0, 3.0])) == 14
    return sum_of_squares


def test_with_no_private_part_kernels_run_and_use_numbas_cache(monkeypatch, folder):
    hide(monkeypatch, "compiler", "serialize", "runtime", "cpu", "types", "codegen")
    assert [bool(new_kernel().stats.cache_hits) for _ in range(2)] == [False, True]
    assert list(folder.rglob("*.nbi"))
    monkeypatch.setattr(numba_adapter, "stamp", lambda module: "changed")
    assert not new_kernel().stats.cache_hits


def test_a_cache_that_fails_is_given_up_with_one_message(monkeypatch, caplog):
    new_kernel()
    monkeypatch.setattr(numba_adapter, "_prepare_to_load", lambda: None)  # A changed signature.
    assert [bool(new_kernel().stats.cache_hits) for _ in range(2)] == [False, False]
    assert sum("cache does not work" in message for message in caplog.messages) == 1


def test_a_short_cut_that_fails_gives_way_to_numbas_compiler(monkeypatch, caplog):
    monkeypatch.setattr(numba_adapter, "IS_TESTED_RELEASE", True)
    monkeypatch.setattr(numba_adapter, "_library_classes", lambda: (None, None))
    double = step(lambda x: 2 * x)
    assert numba_adapter.make_dispatcher(lambda x: double(x) + 1, cached=False)(20) == 41
    assert sum("compiler does not work" in message for message in caplog.messages) == 1


def test_a_fault_in_a_kernel_is_not_blamed_on_numba():
    with pytest.raises(numba.TypingError):
        kernel(lambda x: x.no_such_attribute)(1)
    assert not numba_adapter._failed_parts


def test_the_cpu_is_described_alike_without_numbas_help(monkeypatch):
    expected = numba_adapter._host_cpu_features()
    hide(monkeypatch, "codegen")
    assert numba_adapter._host_cpu_features() == expected


def test_without_code_generation_the_error_says_what_to_install(monkeypatch):
    hide(monkeypatch, "cgutils")
    with pytest.raises(ImportError, match=r"lacks numba\.core\.cgutils.*pip install"):
        numba_adapter.code_generation_helpers()


def test_no_other_module_reaches_into_numba():
    sources = Path(kstarnn.__file__).parent.rglob("*.py")
    texts = {path: path.read_text(encoding="utf-8") for path in sources}
    assert [path.name for path in texts if "numba.core" in texts[path]] == ["numba_adapter.py"]
    helpers = {name for text in texts.values() for name in re.findall(r"cgutils\.(\w+)", text)}
    assert helpers == set(numba_adapter._CODE_GENERATION_HELPERS)
