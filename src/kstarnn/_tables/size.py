"""Estimate the length of a table before it is read, for a progress bar."""

import zlib
from contextlib import suppress
from pathlib import Path

import polars as pl

from kstarnn._tables.read import PARQUET_SIGNATURE, WORKBOOK_SIGNATURES

# Lines are counted in this many bytes at the start. More would suit lines of varying length better.
_SAMPLE_BYTES = 1 << 20
_MOST_UNPACKED_BYTES = 1 << 24


def is_workbook(path: str) -> bool:
    return _head(path).startswith(WORKBOOK_SIGNATURES)


def estimate_rows(path: str) -> int | None:
    """Return about how many rows a text or Parquet file has, or None for any other source."""
    head = _head(path)
    if not head or head.startswith(WORKBOOK_SIGNATURES):
        return None
    file = Path(path).expanduser()
    # The reader reports a damaged file, in better words.
    with suppress(zlib.error, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        if head.startswith(PARQUET_SIGNATURE):
            scan = pl.scan_parquet(file.absolute(), glob=False, hive_partitioning=False)
            return scan.select(pl.len()).collect().item()
        n_bytes = len(head)
        if head.startswith(b"\x1f\x8b"):
            unpacker = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)
            head = unpacker.decompress(head, _MOST_UNPACKED_BYTES)
            n_bytes -= len(unpacker.unconsumed_tail) + len(unpacker.unused_data)
        n_lines = max(head.count(b"\n"), head.count(b"\r"))
        return round(n_lines * file.stat().st_size / n_bytes) or None
    return None


def _head(path: str) -> bytes:
    """Return the first bytes of a regular file. A pipe gives none: it can be read only once."""
    file = Path(path).expanduser()
    if path == "-" or not file.is_file():
        return b""
    with file.open("rb") as stream:
        return stream.read(_SAMPLE_BYTES)
