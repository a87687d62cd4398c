"""How long work reports its progress, and an estimate of the time left.

The listener belongs to the context, and is no argument, so that a command can follow an estimator's
`fit` without a public parameter for it.
"""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

Task = TypeVar("Task")

Progress = Callable[[str, float], None]
"""Takes the name of the next step, and the share of the work that is done."""


def silent(step: str, share_done: float) -> None:
    """Ignore a report."""


_listener: ContextVar[Progress] = ContextVar("listener", default=silent)


def listener() -> Progress:
    """Return the function to report to. Other threads must be handed it."""
    return _listener.get()


@contextmanager
def reporting_to(progress: Progress) -> Iterator[None]:
    token = _listener.set(progress)
    try:
        yield
    finally:
        _listener.reset(token)


def portion(start: float, end: float) -> AbstractContextManager[None]:
    """Count the work of a block as the part from `start` to `end` of the whole."""
    progress = listener()
    return reporting_to(lambda step, share: progress(step, start + share * (end - start)))


def counted(work: Callable[[Task], object], n_tasks: int, step: str) -> Callable[[Task], None]:
    """Wrap `work` so that it reports each task that it finishes, on whichever thread."""
    progress = listener()
    n_done = itertools.count(1)
    if n_tasks:
        progress(step, 0.0)

    def work_and_report(task: Task) -> None:
        work(task)
        progress(step, next(n_done) / n_tasks)

    return work_and_report


class Countdown:
    """Estimates the time left, supposing that the rest of the work goes at the rate so far."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._start = clock()
        self._end: float | None = None

    @property
    def elapsed(self) -> float:
        return self._clock() - self._start

    def record(self, share_done: float) -> None:
        if share_done > 0:
            self._end = self._start + self.elapsed / share_done

    def __str__(self) -> str:
        if self._end is None:
            return "estimating the time left"
        seconds = self._end - self._clock()
        if seconds < 1:
            return ""
        return (
            f"about {seconds:.0f} s left" if seconds < 90 else f"about {seconds / 60:.0f} min left"
        )


def printing(name: str) -> Progress:
    """Return a listener that prints a line to standard error for each step."""
    countdown = Countdown()

    def report(step: str, share_done: float) -> None:
        countdown.record(share_done)
        time_left = str(countdown) if 0 < share_done < 1 else ""
        details = ", ".join(filter(None, [f"{share_done:.0%} done", time_left]))
        suffix = f" ({details})" if 0 < share_done < 1 else ""
        print(f"[{name}] {countdown.elapsed:5.1f} s  {step}{suffix}", file=sys.stderr)

    return report
