"""The disk cache of compiled kernels. A damaged or stale entry only causes a recompilation."""

import contextlib
import functools
import hashlib
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from kstarnn._runtime.stamp import stamp

_SEAL_BYTES = hashlib.sha256().digest_size


class SealedFiles:
    """One kernel's files: one for each signature and CPU, led by a checksum.

    The checksum covers the file's content and all the source that it came from. Numba's own files
    have no checksum, follow the kernel's module alone, and share an index that a failed write can
    leave pointing at other code. Numba also ignores a folder that it cannot write to.

    The folders are, in order: one under `root` if that is given, `__pycache__` beside the source,
    and one in the user's cache folder. Files are written to the first that can be written to, and
    are read from that one and from those before it.
    """

    def __init__(self, function: Callable[..., Any], cpu: str, compiler: str, root: str) -> None:
        module = function.__module__
        target = _short_hash(cpu + str(sys.implementation.cache_tag))
        self._source_folder = Path(function.__code__.co_filename).absolute().parent
        self._root = root
        # A name leaves out what the seal checks, so that new code replaces the stale.
        self._prefix = f"{module.rpartition('.')[2]}.{function.__name__}-{target}"
        # The release and the bytecode stand in for the source where none is installed.
        release = getattr(sys.modules["kstarnn"], "__version__", "")
        self._origin = repr((stamp(module), release, function.__code__.co_code, compiler))

    def read(self, signature: str) -> bytes | None:
        bodies = (self._unseal(folder / self._name(signature)) for folder in self._folders())
        return next(filter(None, bodies), None)

    def has_entry(self) -> bool:
        """Whether there is valid code for any signature."""
        pattern = f"{self._prefix}-*.nbc"
        with contextlib.suppress(OSError):
            paths = (path for folder in self._folders() for path in folder.glob(pattern))
            return any(map(self._unseal, paths))
        return False

    def write(self, signature: str, body: bytes) -> None:
        """Store the code if possible. Without a cache, everything still works."""
        if (folder := self.writable_folder()) is None:
            return
        name = self._name(signature)
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(self._seal(name, body) + body)
                draft.replace(folder / name)
            finally:
                draft.unlink(missing_ok=True)

    def writable_folder(self) -> Path | None:
        return next(filter(_is_writable, self._folders()), None)

    def _folders(self) -> Iterator[Path]:
        for folder in _candidate_folders(self._source_folder, self._root):
            yield folder
            if _is_writable(folder):
                return

    def _name(self, signature: str) -> str:
        return f"{self._prefix}-{_short_hash(signature)}.nbc"

    def _seal(self, name: str, body: bytes) -> bytes:
        return hashlib.sha256((name + self._origin).encode() + body).digest()

    def _unseal(self, path: Path) -> bytes | None:
        try:
            content = path.read_bytes()
        except OSError:
            return None
        body = content[_SEAL_BYTES:]
        return body if content[:_SEAL_BYTES] == self._seal(path.name, body) else None


def _candidate_folders(source_folder: Path, root: str) -> Iterator[Path]:
    # Two installs that shared a folder would keep replacing each other's files.
    name = f"{source_folder.name}_{_short_hash(str(source_folder))}"
    if root:
        yield Path(root, name)
    yield source_folder / "__pycache__"
    from platformdirs import user_cache_path

    yield user_cache_path("kstarnn", appauthor=False) / "kernels" / name


@functools.cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
