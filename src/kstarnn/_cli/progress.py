"""A progress bar for work in a few long steps, with an estimate of the time left."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from kstarnn._cli.console import progress_bar


class Countdown:
    """Estimates the time left, supposing that the rest of the work goes at the rate so far."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._start = clock()
        self._end: float | None = None

    def record(self, share_done: float) -> None:
        if share_done > 0:
            self._end = self._start + (self._clock() - self._start) / share_done

    def __str__(self) -> str:
        if self._end is None:
            return "estimating the time left"
        seconds = self._end - self._clock()
        if seconds < 1:
            return ""
        return (
            f"about {seconds:.0f} s left" if seconds < 90 else f"about {seconds / 60:.0f} min left"
        )


@contextmanager
def time_left() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes the next step's name and the share of the work that is done.

    The bar is shown only if standard error is a terminal.
    """
    if not sys.stderr.isatty():
        yield lambda step, share_done: None
        return
    from rich.progress import TextColumn

    countdown = Countdown()
    with progress_bar("", 1, TextColumn("{task.fields[countdown]}"), countdown=countdown) as bar:

        def report(step: str, share_done: float) -> None:
            countdown.record(share_done)
            bar.update(bar.task_ids[0], description=step, completed=share_done, refresh=True)

        yield report
