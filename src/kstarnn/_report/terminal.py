"""Tables as plain text. `--help` imports this module, so keep its imports light."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from kstarnn._tables.escapes import printable

_FIGURE = re.compile(r"\*?[-+]?[\d.,]*(e[-+]?\d+)?%?")
_CELL_WIDTH = 60


def table_lines(
    header: Sequence[str], rows: Iterable[Sequence[Any]], right_from: int | None = None
) -> list[str]:
    """Return the lines of a table whose columns are aligned, with numbers to the right.

    The columns from position `right_from` on are aligned to the right whatever they hold.
    """
    from rich.cells import cell_len

    cells = [[_cell(value) for value in row] for row in (header, *rows)]
    columns = []
    for position, column in enumerate(zip(*cells, strict=True)):
        width = max(map(cell_len, column))
        is_numeric = all(map(_FIGURE.fullmatch, column[1:]))
        is_right = is_numeric or (right_from is not None and position >= right_from)
        pads = (" " * (width - cell_len(cell)) for cell in column)
        columns.append([p + c if is_right else c + p for c, p in zip(column, pads, strict=True)])
    return [("  " + "  ".join(row)).rstrip() for row in zip(*columns, strict=True)]


def _cell(value: Any) -> str:
    text = "" if value is None else printable(" ".join(str(value).split()))
    return text if len(text) <= _CELL_WIDTH else text[: _CELL_WIDTH - 3] + "..."
