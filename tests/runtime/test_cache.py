import errno
import gc
from pathlib import Path

import numba
import pytest

from kstarnn._runtime import cache, numba_adapter
from kstarnn._runtime.compiled import kernel


def triple(x):
    return 3 * x


def loads(value=5):
    """Run the kernel as a new process would. Tell whether its code came from the cache."""
    compiled = kernel(triple)
    assert compiled(value) == 3 * value
    return bool(compiled.stats.cache_hits)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # Numba reads it again as it compiles.
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def flip_a_bit(content):
    at = content.index(b"ELF" if b"ELF" in content else b"triple") + 80
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda old: old[:-100], lambda old: bytes(len(old)), flip_a_bit]
)
def test_a_damaged_file_is_compiled_again_and_mended(folder, damage):
    assert not loads()
    (path,) = folder.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert [loads(), loads()] == [False, True]


def test_the_code_of_another_signature_is_not_run(folder):
    assert [loads(5), loads(0.5)] == [False, False]
    one, other = folder.rglob("*.nbc")
    one.replace(other)
    assert [loads(5), loads(0.5)] == [False, False]


def test_a_file_that_can_be_neither_read_nor_replaced(folder):
    loads()
    (path,) = folder.rglob("*.nbc")
    path.unlink()
    path.mkdir()
    assert not loads()
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def write_a_little(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_a_little)
    assert [loads(), loads()] == [False, False]
    assert not [path for path in folder.rglob("*") if path.is_file()]


def test_compiling_is_announced_once_and_loading_is_not(caplog):
    numba_adapter.announce_compilation.cache_clear()
    loads(5), loads(0.5)
    assert ["compiling" in message for message in caplog.messages] == [True]
    assert gc.isenabled()
    numba_adapter.announce_compilation.cache_clear()
    assert loads(5)
    assert len(caplog.messages) == 1


def test_a_folder_that_cannot_be_written_is_still_read(folder, monkeypatch):
    """The refusal is simulated, because permissions do not stop the superuser."""

    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system")

    assert not loads()
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    cache._is_writable.cache_clear()
    try:
        assert [loads(5), loads(0.5), loads(0.5)] == [True, False, False]
    finally:
        cache._is_writable.cache_clear()
    assert len(list(folder.rglob("*.nbc"))) == 1


def test_a_kernel_counts_as_compiled_once_valid_code_is_on_disk(folder):
    assert not numba_adapter.is_compiled(kernel(triple))
    loads()
    assert numba_adapter.is_compiled(kernel(triple))
    (path,) = folder.rglob("*.nbc")
    path.write_bytes(flip_a_bit(path.read_bytes()))
    assert not numba_adapter.is_compiled(kernel(triple))
