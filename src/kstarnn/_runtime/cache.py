"""The disk cache of compiled kernels. A damaged or stale entry only causes a recompilation."""

import contextlib
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from kstarnn._runtime.pipeline import CHECKED
from kstarnn._runtime.stamp import stamp

_SEAL_BYTES = hashlib.sha256().digest_size


class KernelCache(FunctionCache):
    """Numba's cache, in Numba's choice of folder, with sealed files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _SealedFiles(Path(self.cache_path), function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(OSError):
            if not CHECKED:
                return super().load_overload(signature, context)
            from numba.core.runtime import rtsys

            # Setting up the compiler takes longer than `import numba`. Code links to this part.
            rtsys.initialize(context)
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


class _SealedFiles:
    """One file for each signature and CPU, led by a checksum of it and of what it came from.

    Numba's own files have no checksum, follow the kernel's module alone, and share an index
    that a failed write can leave pointing at other code.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._function = folder, function

    def load(self, key: tuple) -> Any:
        content = self._path(key).read_bytes()
        seal, body = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        return pickle.loads(body) if seal == self._seal(key, body) else None

    def save(self, key: tuple, compiled: Any) -> None:
        body, draft = dumps(compiled), self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._seal(key, body) + body)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: tuple) -> Path:
        """The name leaves out what the seal checks, so that new code replaces the stale."""
        signature, cpu, _ = key
        variant = hashlib.sha256(repr((signature, cpu, sys.implementation.cache_tag)).encode())
        module = self._function.__module__.rpartition(".")[2]
        return self._folder / f"{module}.{self._function.__name__}-{variant.hexdigest()[:16]}.nbc"

    def _seal(self, key: tuple, body: bytes) -> bytes:
        origin = (self._path(key).name, stamp(self._function.__module__), numba.__version__)
        return hashlib.sha256(repr(origin).encode() + body).digest()
