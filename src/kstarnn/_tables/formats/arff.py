"""Weka's ARFF format, dense and sparse.

SciPy's reader has no text attributes, no sparse rows, no line numbers and no streaming.
"""

import re
from collections.abc import Iterator
from itertools import chain, islice

import polars as pl

from kstarnn._columns.messages import TableError, count, quote
from kstarnn._tables.layout import name_columns, spread
from kstarnn._tables.table import Batch, Table, check_width

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_CELL = re.compile(rf"(?:^|,)\s*({_QUOTED}|[^,]*)")
_SPARSE_CELL = re.compile(rf"(\d+)\s+({_QUOTED}|[^,}}]*)")
_ROW_WEIGHT = re.compile(r",\s*\{[^{}]*\}$")
_BATCH_CELLS = 500_000


def is_arff(block: str) -> bool:
    first = re.search(r"(?m)^[ \t]*([^%\s].*)", block)
    return first is not None and first[1].lower().startswith("@relation")


def read_arff(blocks: Iterator[str]) -> Table:
    texts = map(str.strip, chain.from_iterable(block.split("\n")[:-1] for block in blocks))
    lines = ((n, text) for n, text in enumerate(texts, 1) if text and not text.startswith("%"))
    labels, types = _attributes(lines)
    names, _ = name_columns(labels, list(range(len(labels))))
    levels = {at: _split(kind.strip("{}")) for at, kind in enumerate(types) if kind[0] == "{"}
    # A sparse row leaves out zeros, and the zero of a nominal attribute is its first value.
    zeros = [levels[at][0] if at in levels else "0" for at in range(len(names))]
    declared = {names[at]: "category" for at in levels}
    return Table(names, _batches(lines, names, zeros), declared=declared)


def _attributes(lines: Iterator[tuple[int, str]]) -> tuple[list[str], list[str]]:
    labels: list[str] = []
    types: list[str] = []
    for number, text in lines:
        if text.lower().startswith("@data") and labels:
            return labels, types
        if (found := _ATTRIBUTE.match(text)) and not found[2].lower().startswith("relational"):
            labels.append(_unquote(found[1]))
            types.append(found[2])
            check_width(len(labels))
        elif not text.lower().startswith("@relation"):
            raise TableError(f"Line {number} is not a flat ARFF attribute: {quote(text)}.")
    raise TableError("The ARFF file has no @data line.")


def _batches(
    lines: Iterator[tuple[int, str]], names: list[str], zeros: list[str]
) -> Iterator[Batch]:
    size = max(1, _BATCH_CELLS // len(names))
    while True:
        rows = list(islice(lines, size))
        joined = ["\0".join(_row(number, text, zeros)) for number, text in rows]
        cells = pl.Series(joined, dtype=pl.String).str.split("\0")
        numbers = pl.Series([number for number, _ in rows], dtype=pl.Int64)
        yield Batch(numbers, spread(cells, dict(enumerate(names))))
        if len(rows) < size:
            return


def _row(number: int, text: str, zeros: list[str]) -> list[str]:
    text = _ROW_WEIGHT.sub("", text)
    if not text.startswith("{"):
        cells = _split(text)
        if len(cells) != len(zeros):
            raise TableError(f"Line {number} has {count(len(cells), 'value')}, not {len(zeros)}.")
        return cells
    cells = zeros.copy()
    for index, value in _SPARSE_CELL.findall(text):
        if int(index) >= len(cells):
            raise TableError(f"Line {number} refers to attribute {index}, which is not declared.")
        cells[int(index)] = _unquote(value)
    return cells


def _split(text: str) -> list[str]:
    if "," not in text:
        return [_unquote(cell) for cell in re.findall(rf"{_QUOTED}|\S+", text)] or [""]
    return [_unquote(cell) for cell in _CELL.findall(text)]


def _unquote(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"":
        return re.sub(r"\\(['\"\\%])", r"\1", cell[1:-1]).strip()
    return cell
