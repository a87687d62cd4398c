"""Weka's ARFF format, dense and sparse.

SciPy's reader has no text attributes, no sparse rows, no line numbers and no streaming.
"""

import re
from collections.abc import Iterator
from itertools import chain, islice

import polars as pl

from kstarnn._columns.messages import TableError, count, quote
from kstarnn._tables.layout import name_columns, to_columns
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
    lines = (
        (number, text) for number, text in enumerate(texts, 1) if text and not text.startswith("%")
    )
    labels, types = _attributes(lines)
    names, _ = name_columns(labels, list(range(len(labels))))
    levels = {
        column: _split(kind.strip("{}")) for column, kind in enumerate(types) if kind[0] == "{"
    }
    # A sparse row leaves out zeros, and the zero of a nominal attribute is its first value.
    sparse_defaults = [
        levels[column][0] if column in levels else "0" for column in range(len(names))
    ]
    declared = {names[column]: "category" for column in levels}
    return Table(names, _batches(lines, names, sparse_defaults), declared=declared)


def _attributes(lines: Iterator[tuple[int, str]]) -> tuple[list[str], list[str]]:
    labels: list[str] = []
    types: list[str] = []
    for number, text in lines:
        if text.lower().startswith("@data") and labels:
            return labels, types
        if (attribute := _ATTRIBUTE.match(text)) and not attribute[2].lower().startswith(
            "relational"
        ):
            labels.append(_unquote(attribute[1]))
            types.append(attribute[2])
            check_width(len(labels))
        elif not text.lower().startswith("@relation"):
            raise TableError(f"Line {number} is not a flat ARFF attribute: {quote(text)}.")
    raise TableError("The ARFF file has no @data line.")


def _batches(
    lines: Iterator[tuple[int, str]], names: list[str], sparse_defaults: list[str]
) -> Iterator[Batch]:
    size = max(1, _BATCH_CELLS // len(names))
    while True:
        rows = list(islice(lines, size))
        joined = ["\0".join(_row(number, text, sparse_defaults)) for number, text in rows]
        cells = pl.Series(joined, dtype=pl.String).str.split("\0")
        numbers = pl.Series([number for number, _ in rows], dtype=pl.Int64)
        yield Batch(numbers, to_columns(cells, dict(enumerate(names))))
        if len(rows) < size:
            return


def _row(number: int, text: str, sparse_defaults: list[str]) -> list[str]:
    text = _ROW_WEIGHT.sub("", text)
    if not text.startswith("{"):
        cells = _split(text)
        if len(cells) != len(sparse_defaults):
            raise TableError(
                f"Line {number} has {count(len(cells), 'value')}, not {len(sparse_defaults)}."
            )
        return cells
    cells = sparse_defaults.copy()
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
