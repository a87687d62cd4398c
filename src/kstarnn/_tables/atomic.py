"""Replace a file all at once or not at all."""

import errno
import os
import platform
import re
import secrets
import shutil
import stat
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl

ON_WINDOWS = sys.platform == "win32"
# Windows cannot replace a file that is open. A virus scanner may hold a new file open briefly, so
# the replacement is retried after each of these waits, in seconds.
_WAITS = (0.01, 0.05, 0.2, 1.0, 0)
_IN_USE = "It is open in another program, or read-only. Close it, or choose another name"
# A temporary file is named for the machine that writes it, except by releases up to 0.2.
_TEMPORARY_NAME = re.compile(r"\.(?:(?P<machine>[0-9a-f]{8})-)?[0-9a-f]{8}\.part")
# Another machine's lock may not be seen in a shared folder, so its file counts as abandoned only
# after this many seconds without a write. A shorter time could end a slow run that is still alive.
_ABANDONED_AFTER = 86_400


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that becomes `path` only if the block ends without an error.

    The bytes go to a hidden file beside `path`, so a kill or a full disk leaves the old file
    whole. A symbolic link is followed, and an existing file keeps its permissions. A hidden file
    that a kill leaves behind is removed by a later write to the same folder.
    """
    if Path(path).exists() and not Path(path).is_file():
        # Renaming over a device or a pipe would destroy it, and it has no old content to keep.
        with Path(path).open("wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    _remove_abandoned(target.parent)
    # The name is short because Windows limits the length of a path.
    temporary = target.with_name(f".{_machine_tag()}-{secrets.token_hex(4)}.part")
    lock = ExitStack()
    try:
        with _create_locked(temporary, lock) as stream:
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
        with lock:
            if temporary.exists():
                _delete(temporary)


def _machine_tag() -> str:
    return f"{zlib.crc32(platform.node().encode(errors='replace')):08x}"


def _create_locked(temporary: Path, lock: ExitStack) -> BinaryIO:
    """Create a file, and mark it as in use until `lock` is closed or the process dies."""
    while True:
        stream = temporary.open("xb")
        if sys.platform != "win32":
            # A second descriptor keeps the lock between closing the file and renaming it.
            descriptor = os.dup(stream.fileno())
            lock.callback(os.close, descriptor)
            with suppress(OSError):  # Some file systems have no locks.
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        if temporary.exists():
            return stream
        stream.close()  # Another writer removed it in the instant before it was locked.


def _remove_abandoned(folder: Path) -> None:
    """Delete the temporary files of writers that were killed. A failure here stops no write."""
    with suppress(OSError):
        for path in folder.glob(".*.part"):
            if name := _TEMPORARY_NAME.fullmatch(path.name):
                with suppress(OSError):
                    _remove_if_abandoned(path, is_local=name["machine"] == _machine_tag())


def _remove_if_abandoned(path: Path, is_local: bool) -> None:
    status = path.lstat()
    if not stat.S_ISREG(status.st_mode):
        return
    is_old = time.time() - status.st_mtime > _ABANDONED_AFTER
    if sys.platform == "win32":
        if is_old:
            _delete(path)  # This fails if a writer still has the file open.
    else:
        with path.open("rb") as stream:
            try:
                fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return
            except OSError:
                is_local = False  # Without locks, only the file's age tells.
            if is_local or is_old:
                _delete(path)


def _delete(path: Path) -> None:
    if ON_WINDOWS:  # Windows cannot delete a read-only file.
        path.chmod(stat.S_IWRITE)
    path.unlink()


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
