"""Open a file, decompress it, and decode it into blocks of whole lines."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from kstarnn._columns.messages import TableError, quote
from kstarnn._tables.table import Request

# Characters in a block. Larger blocks are a little faster, and hold more rows in memory.
BLOCK = 2**21
MAX_LINE = 2**24
# The limit on the compression ratio, which applies once the output exceeds the allowance in bytes.
# Real tables compress 3 to 100 times, and deflate cannot exceed about 1,000.
MAX_EXPANSION = 400
EXPANSION_ALLOWANCE = 2**24

_HEAD = 4096
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NON_LATIN_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_NON_LATIN_PAGES += ["cp932", "gb18030", "cp949", "cp950"]
# Decoding with "surrogateescape" leaves each byte that is not UTF-8 as one of these.
_UNDECODED = re.compile("[\udc80-\udcff]")
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


class Source(io.RawIOBase):
    """A stream whose first bytes can be inspected before it is read, even from a pipe."""

    def __init__(self, stream: Any, packed: "Source | None" = None) -> None:
        self._stream = stream
        self._packed = packed
        self.consumed = 0
        self.head = self._unread = self._take(_HEAD)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._unread[: len(buffer)] or self._take(len(buffer))
        self._unread = self._unread[len(data) :]
        buffer[: len(data)] = data
        return len(data)

    def _take(self, size: int) -> bytes:
        try:
            data = self._stream.read(size)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise TableError("The gzip file is cut off or damaged. Get a new copy.") from error
        self.consumed += len(data)
        if self._packed is not None:
            check_expansion(self._packed.consumed, self.consumed)
        return data


def check_expansion(packed: int, unpacked: int) -> None:
    if unpacked > max(EXPANSION_ALLOWANCE, MAX_EXPANSION * packed):
        raise TableError(
            f"The file unpacks to more than {MAX_EXPANSION} times its size, which is past the "
            "limit. If you trust it, unpack it or save it as CSV first."
        )


@contextmanager
def open_source(path: str | os.PathLike[str]) -> Iterator[tuple[Source, Path | None]]:
    """Yield the decompressed bytes, and the path if it is a regular, uncompressed file."""
    with ExitStack() as stack:
        if path == "-":
            source = Source(sys.stdin.buffer)
            direct_path = None
        else:
            file = Path(path).expanduser()
            source = Source(stack.enter_context(file.open("rb")))
            direct_path = file if file.is_file() else None
        if source.head.startswith(b"\x1f\x8b"):
            unpacked = stack.enter_context(gzip.GzipFile(fileobj=source))
            source = Source(unpacked, packed=source)
            direct_path = None
        yield source, direct_path


def text_blocks(source: Source, request: Request) -> Iterator[str]:
    """Decode the source into blocks of whole lines, each ended by a line feed."""
    encoding = request.options.encoding or _detect_unicode_encoding(source.head)
    try:
        text = io.TextIOWrapper(
            io.BufferedReader(source, 2**16),
            encoding=encoding or "utf-8",
            errors="strict" if encoding else "surrogateescape",
        )
    except LookupError:
        raise TableError(f"Unknown encoding {quote(encoding)}. Try utf-8 or cp1252.") from None
    code_page = None
    while block := _next_block(text):
        if not block.isascii() and _UNDECODED.search(block):
            code_page = code_page or _guess_code_page(block, request)
            block = _decode_as(block, code_page)
        # Exports pad with NULs, and files that were joined keep each part's byte-order mark.
        block = block.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")
        yield block if block.endswith("\n") else block + "\n"


def _next_block(text: io.TextIOWrapper) -> str:
    try:
        block = text.read(BLOCK)
        rest = text.readline(MAX_LINE)
    except UnicodeError as error:
        raise TableError(
            f"The file is not valid {text.encoding} text. Name its encoding with --encoding."
        ) from error
    if len(rest) >= MAX_LINE:
        raise TableError(f"A line is longer than the limit of {MAX_LINE:,} characters.")
    return block + rest


def _detect_unicode_encoding(head: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 from the first bytes, and refuse a binary file."""
    for byte_order_mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(byte_order_mark):
            return encoding
    # In UTF-16 without a mark, every other byte of the digits and separators is zero.
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4 and min(even_zeros, odd_zeros) < len(head) / 50:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise TableError(
            "The file is not a table. CSV and other text, gzip, Parquet, Excel and ARFF are read."
        )
    return None


def _guess_code_page(block: str, request: Request) -> str:
    words = re.findall("[A-Za-z]*[\udc80-\udcff][A-Za-z\udc80-\udcff]*", block[: 2**18])
    sample = " ".join(words).encode("utf-8", "surrogateescape")
    code_page = "cp1252"
    # Latin scripts have a few accents among ASCII letters; others have long runs of high bytes.
    n_bytes_in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if n_bytes_in_runs > sum(byte > 127 for byte in sample) / 3:
        from charset_normalizer import from_bytes

        cells = re.findall("[^,;\t\n]*[^\0-\x7f][^,;\t\n]*", block[: 2**16])
        data = "\n".join(cells).encode("utf-8", "surrogateescape")
        best = from_bytes(data, cp_isolation=_NON_LATIN_PAGES).best()
        code_page = best.encoding if best else code_page
    request.note(
        f"The file is not UTF-8; read as {code_page}. If letters look wrong, use --encoding."
    )
    return code_page


def _decode_as(block: str, code_page: str) -> str:
    if code_page == "cp1252":
        # Only the invalid bytes are translated, so that a UTF-8 file with a few pasted Windows-1252
        # letters is also read correctly.
        return block.translate(_WESTERN)
    return block.encode("utf-8", "surrogateescape").decode(code_page, "replace")
