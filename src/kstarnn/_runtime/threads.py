"""Plain threads that live for one call, so that there is no pool for `fork` to break."""

import functools
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from numbers import Integral
from typing import Any, TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

# Smaller passes over an array finish before a second thread has started.
_CELLS_PER_TASK = 1 << 19

_working: list[int] = []  # The thread count of each call in progress in this process.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_working.clear)


@functools.cache
def _cores() -> int:
    return int(cpu_count())


@functools.cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SharedBlasLimit:
    """A limit of one thread on each BLAS library whose limit holds for the whole process.

    If overlapping calls each restored what they had found, the last could restore the 1 that an
    earlier one had set. So the first call sets the limit, and the last restores it. Both do so from
    a short-lived thread. That leaves alone a library with a limit for each thread, and keeps
    threadpoolctl from reserving the library for the caller's thread.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[object] = set()
        self._limiter: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        holder = object()
        try:
            with self._lock:
                self._holders.add(holder)
                if self._limiter is None:
                    _run_in_new_thread(self._limit)
            yield
        finally:
            with self._lock:
                self._holders.discard(holder)
                if not self._holders:
                    _run_in_new_thread(self._restore)

    def reset_after_fork(self) -> None:
        """Release the limit, since the threads that held it do not exist in the child."""
        self._lock = threading.Lock()
        self._holders.clear()
        self._restore()

    def _limit(self) -> None:
        self._limiter = _blas_libraries().limit(limits=1)

    def _restore(self) -> None:
        if self._limiter is not None:
            self._limiter.restore_original_limits()
            self._limiter = None


def _run_in_new_thread(work: Callable[[], None]) -> None:
    thread = threading.Thread(target=work)
    thread.start()
    thread.join()


_shared_blas_limit = _SharedBlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared_blas_limit.reset_after_fork)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """For matrices too small for threads to pay, whose rounding must not depend on them."""
    libraries = _blas_libraries()
    # The second limit is for libraries that keep one for each thread, such as MKL.
    with _shared_blas_limit.held(), libraries.limit(limits=1):
        yield


def single_threaded_openmp() -> AbstractContextManager[object]:
    """For scikit-learn's trees, in this thread. OpenMP's pool would not survive a `fork`."""
    return ThreadpoolController().select(user_api="openmp").limit(limits=1)


def check_n_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a whole number but 0; got {n_jobs!r}.")


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`. None takes the cores that this process may use and is not using."""
    if n_jobs is not None:
        return n_jobs if n_jobs > 0 else max(1, _cores() + 1 + n_jobs)
    # joblib and Dask tell their worker processes their share through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    if share.isdecimal():
        allowed = min(_cores(), int(share))
    else:
        allowed = 1 if multiprocessing.current_process().daemon else _cores()
    if hasattr(os, "sched_getaffinity"):
        allowed = min(allowed, len(os.sched_getaffinity(0)))
    return max(1, allowed - sum(_working))


def run_tasks(work: Callable[[Task], object], tasks: Sequence[Task], n_jobs: int | None) -> None:
    """Start `work` on every task, in order. An error or Ctrl-C stops the rest, and is raised."""
    count = min(len(tasks), thread_count(n_jobs)) if len(tasks) > 1 else 1
    pending = list(reversed(tasks))
    errors: list[BaseException] = []

    def drain() -> None:
        while not errors:
            try:
                task = pending.pop()
            except IndexError:
                return
            try:
                work(task)
            except BaseException as error:
                errors.append(error)

    with _occupying(count):
        threads = [threading.Thread(target=drain, daemon=True) for _ in range(count - 1)]
        try:
            for thread in threads:
                thread.start()
            drain()
        finally:
            pending.clear()
        for thread in threads:
            thread.join()
    if errors:
        raise errors[0]


def map_tasks(
    work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None
) -> list[Result]:
    """Like `run_tasks`, and return the results in order."""
    results: dict[int, Result] = {}
    run_tasks(lambda at: results.setdefault(at, work(tasks[at])), range(len(tasks)), n_jobs)
    return [results[at] for at in range(len(tasks))]


def run_ranges(
    work: Callable[[int, int], object], length: int, width: int, n_jobs: int | None
) -> None:
    """Call `work(start, stop)` over `length` items of `width` cells each."""
    size = max(1, _CELLS_PER_TASK // max(1, width))
    run_tasks(lambda at: work(at, min(at + size, length)), range(0, length, size), n_jobs)


@contextmanager
def _occupying(count: int) -> Iterator[None]:
    _working.append(count)
    try:
        yield
    finally:
        if count in _working:  # A fork inside the call has emptied the list.
            _working.remove(count)
