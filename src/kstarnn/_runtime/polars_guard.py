"""Safe use of Polars on behalf of users who never asked for it, in threads and after a fork.

Polars is imported only when a table needs it. That has two hazards.

1. scikit-learn recognizes a Polars frame by looking in `sys.modules`. While one thread imports
   Polars, another would find the module there without its classes.
2. Polars' thread pool does not survive a fork, so a forked worker would wait on it for ever.

`import kstarnn` imports this module, in order to see every later fork. Keep its imports light.
"""

import functools
import os
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.Lock()
_is_pool_lost = False


def _after_fork() -> None:
    global _lock, _is_pool_lost
    _lock = threading.Lock()
    _is_pool_lost = "polars" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def uses_polars(function: Function) -> Function:
    """Mark a function that computes with Polars, and whose arguments and result can be pickled.

    In a process that was forked after Polars was imported, the function runs in a helper process.
    """

    @functools.wraps(function)
    def guarded(*arguments: Any, **options: Any) -> Any:
        if _is_pool_lost:
            from kstarnn._runtime.helper_process import call_in_helper

            return call_in_helper(guarded, arguments, options)
        import_polars()
        return function(*arguments, **options)

    return cast(Function, guarded)


def import_polars() -> ModuleType:
    """Import Polars in such a way that other threads wait for any name that is not yet defined."""
    with _lock:
        if "polars" not in sys.modules:
            # The list is replaced and not changed, because other threads may be iterating over it.
            finder: Any = _Finder()
            sys.meta_path = [finder, *sys.meta_path]
            try:
                import_module("polars")
            finally:
                sys.meta_path = [other for other in sys.meta_path if other is not finder]
    return import_module("polars")


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "polars" else None
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(SourceFileLoader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _ModuleBeingImported(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        module.__class__ = ModuleType


class _ModuleBeingImported(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if not name.startswith("__"):
            import_module(self.__name__)  # This waits, except in the thread that is importing.
        return ModuleType.__getattribute__(self, name)
