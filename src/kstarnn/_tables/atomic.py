"""Replace a file all at once or not at all."""

import errno
import os
import secrets
import shutil
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

ON_WINDOWS = sys.platform == "win32"
# Windows cannot replace a file that is open. A virus scanner may hold a new file open briefly, so
# the replacement is retried after each of these waits, in seconds.
_WAITS = (0.01, 0.05, 0.2, 1.0, 0)
_IN_USE = "It is open in another program, or read-only. Close it, or choose another name"


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that becomes `path` only if the block ends without an error.

    The bytes go to a hidden file beside `path`, so a kill or a full disk leaves the old file
    whole. A symbolic link is followed, and an existing file keeps its permissions.
    """
    if Path(path).exists() and not Path(path).is_file():
        # Renaming over a device or a pipe would destroy it, and it has no old content to keep.
        with Path(path).open("wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    # The name is short because Windows limits the length of a path.
    temporary = target.with_name(f".{secrets.token_hex(4)}.part")
    try:
        with temporary.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, temporary)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        _replace(temporary, target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(temporary)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        if temporary.exists():
            if ON_WINDOWS:  # Windows cannot delete a read-only file.
                temporary.chmod(stat.S_IWRITE)
            temporary.unlink()


def check_replaceable(path: Path) -> None:
    """Fail early if the output file is locked, as it is on Windows while open in Excel."""
    if ON_WINDOWS and path.is_file():
        try:
            path.open("r+b").close()
        except PermissionError as error:
            raise PermissionError(errno.EACCES, _IN_USE, str(path)) from error


def _replace(temporary: Path, target: Path) -> None:
    for wait in _WAITS:
        try:
            temporary.replace(target)
            return
        except PermissionError:
            if not ON_WINDOWS:
                raise
            time.sleep(wait)
    raise PermissionError(errno.EACCES, _IN_USE)
