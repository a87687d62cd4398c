"""Terminal output. Results go to standard output; messages and progress to standard error."""

import json
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_FIGURE = re.compile(r"\*?[-+]?[\d.,]*(e[-+]?\d+)?%?")
_CELL_WIDTH = 60


def _printable(text: str) -> str:
    """Keep a user's text from moving the cursor or recoloring the terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def show(text: str = "") -> None:
    print(_printable(text))


def say(text: str) -> None:
    sys.stdout.flush()
    print(_printable(text), file=sys.stderr, flush=True)


def note(text: str) -> None:
    say(f"note: {text}")


def print_json(value: Any) -> None:
    """Print strict JSON, in which an infinite or undefined number is null."""
    strict = json.loads(json.dumps(value, default=_plain), parse_constant=lambda _: None)
    print(json.dumps(strict, indent=2))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def bar(share: float, width: int = 30) -> str:
    block = "█" if "utf" in (sys.stdout.encoding or "").lower() else "#"
    return block * round(share * width)


def table_lines(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[str]:
    """Align cells in columns, figures to the right."""
    from rich.cells import cell_len

    cells = [[_cell(value) for value in row] for row in (header, *rows)]
    columns = []
    for column in zip(*cells, strict=True):
        width = max(map(cell_len, column))
        right = all(map(_FIGURE.fullmatch, column[1:]))
        pads = (" " * (width - cell_len(cell)) for cell in column)
        columns.append([p + c if right else c + p for c, p in zip(column, pads, strict=True)])
    return [("  " + "  ".join(row)).rstrip() for row in zip(*columns, strict=True)]


def _cell(value: Any) -> str:
    text = "" if value is None else _printable(" ".join(str(value).split()))
    return text if len(text) <= _CELL_WIDTH else text[: _CELL_WIDTH - 3] + "..."


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print("\n".join(table_lines(header, rows)))


def screen_width() -> int:
    return shutil.get_terminal_size((120, 24)).columns


@contextmanager
def _progress(description: str, total: int | None) -> Iterator[Any]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,
    ) as progress:
        progress.add_task(description, total=total)
        yield progress


@contextmanager
def busy(description: str) -> Iterator[None]:
    """Show that work goes on, on a terminal only."""
    if not sys.stderr.isatty():
        yield
        return
    with _progress(description, None):
        yield


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield the items under a progress bar, on a terminal only."""
    if not sys.stderr.isatty():
        yield from items
        return
    with _progress(description, total) as progress:
        for item in items:
            yield item
            progress.advance(progress.task_ids[0])
