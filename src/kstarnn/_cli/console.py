"""Terminal output. Results go to standard output; messages and progress to standard error."""

import json
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from kstarnn._report.terminal import table_lines
from kstarnn._tables.escapes import printable

T = TypeVar("T")


def show(text: str = "") -> None:
    """Print a result to standard output."""
    print(printable(text))


def say(text: str) -> None:
    """Print a message to standard error, after any results that are still buffered."""
    sys.stdout.flush()
    print(printable(text), file=sys.stderr, flush=True)


def note(text: str) -> None:
    say(f"note: {text}")


def warn(texts: Iterable[str]) -> None:
    for text in texts:
        say(f"\nwarning: {text}")


def print_json(value: Any) -> None:
    """Print strict JSON, in which an infinite or undefined number is null."""
    strict = json.loads(json.dumps(value, default=_json_value), parse_constant=lambda _: None)
    print(json.dumps(strict, indent=2))


def _json_value(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def bar(share: float, width: int = 30) -> str:
    """Return a bar of text that fills `share` of `width` characters."""
    block = "█" if "utf" in (sys.stdout.encoding or "").lower() else "#"
    return block * round(share * width)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print("\n".join(table_lines(header, rows)))


def screen_width() -> int:
    return shutil.get_terminal_size((120, 24)).columns


@contextmanager
def progress_bar(
    description: str, total: int | None, *columns: Any, **fields: Any
) -> Iterator[Any]:
    """Show a Rich progress bar with one task. Any further `columns` can show its `fields`."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        *columns,
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,
    ) as progress:
        progress.add_task(description, total=total, **fields)
        yield progress


@contextmanager
def busy(description: str) -> Iterator[None]:
    """Show an activity indicator while the block runs, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    with progress_bar(description, None):
        yield


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, with a progress bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield from items
        return
    with progress_bar(description, total) as progress:
        for item in items:
            yield item
            progress.advance(progress.task_ids[0])
