"""A checksum of all the source that a module's kernels can depend on: it, and what it imports."""

import functools
import re
import zlib
from importlib.resources import files
from importlib.resources.abc import Traversable

_PACKAGE = files("kstarnn")  # It may be inside a zip archive.

# Parsing would slow every start. The linter keeps imports absolute, and one to a line.
_IMPORT = re.compile(rb"\n *(?:from (kstarnn[\w.]*) )?import (\([^)]*|.*)")


@functools.cache
def stamp(module: str) -> str:
    """Follow imports within the package. A kernel freezes constants and inlines other kernels."""
    reached, waiting = set(), {module}
    while waiting:
        reached |= waiting
        waiting = {name for source in waiting for name in _read(source)[1]} - reached
    return f"{zlib.crc32(str([_read(name)[0] for name in sorted(reached)]).encode()):08x}"


@functools.cache
def _read(module: str) -> tuple[int, set[str]]:
    """Return the checksum of one module, and the package's modules that it imports."""
    text, imported = path.read_bytes() if (path := _locate(module)) else b"", set()
    for parent, names in _IMPORT.findall(b"\n" + text):
        for name in re.findall(rb"[\w.]+", names):
            whole = (parent + b"." + name if parent else name).decode()
            if whole.startswith("kstarnn"):
                imported.add(whole if _locate(whole) else whole.rpartition(".")[0])
    return zlib.crc32(text), imported


@functools.cache
def _locate(module: str) -> Traversable | None:
    package, *names = module.split(".")
    if package != "kstarnn":
        return None
    candidates = [[*names, "__init__.py"]]
    if names:
        candidates.append([*names[:-1], f"{names[-1]}.py"])
    paths = (_PACKAGE.joinpath(*parts) for parts in candidates)
    return next((path for path in paths if path.is_file()), None)
