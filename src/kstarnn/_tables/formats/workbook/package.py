"""The zip archive of XML parts that holds an xlsx or ods workbook."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from kstarnn._columns.messages import TableError, quote
from kstarnn._tables.source import check_expansion

MAX_UNPACKED = 2**32
HAS_PASSWORD = "The workbook has a password. Open it, and save a copy without one."
_ENCRYPTED_FLAG = 1


def damaged(cause: str) -> TableError:
    return TableError(
        f"The workbook is damaged: {cause}. Get a new copy, or open it and save it again."
    )


class Package:
    """The parts of an archive. Their names ignore case, and may be written with either slash."""

    def __init__(self, data: bytes) -> None:
        try:
            self._archive = zipfile.ZipFile(io.BytesIO(data))
        except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            raise TableError(
                "The file begins as a workbook or zip archive does, but its end is cut off or "
                "damaged. Get a new copy."
            ) from error
        entries = self._archive.infolist()
        unpacked = sum(entry.file_size for entry in entries)
        check_expansion(len(data), unpacked)
        if unpacked > MAX_UNPACKED:
            raise TableError("The workbook unpacks to more than 4 GiB. Save the sheet as CSV.")
        self._entries = {_normalized(entry.filename): entry for entry in entries}

    def __contains__(self, part: str) -> bool:
        return _normalized(part) in self._entries

    def tree(self, part: str) -> Element:
        """Parse a small part whole. One that is absent gives an empty element."""
        if part not in self:
            return Element("absent")
        with self.open(part) as stream:
            return ElementTree.parse(stream).getroot()

    @contextmanager
    def open(self, part: str) -> Iterator[IO[bytes]]:
        """Open a part. A failure to unpack or parse it inside the block is reported as damage."""
        if part not in self:
            raise damaged(f"its part {quote(part)} is missing")
        entry = self._entries[_normalized(part)]
        if entry.flag_bits & _ENCRYPTED_FLAG:
            raise TableError(HAS_PASSWORD)
        try:
            with self._archive.open(entry) as stream:
                yield stream
        except TableError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise damaged(f"its part {quote(part)} cannot be unpacked ({error})") from error
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise damaged(f"its part {quote(part)} is not valid ({error})") from error


def _normalized(part: str) -> str:
    return part.replace("\\", "/").lstrip("/").lower()


def local_name(element: Element) -> str:
    """Return an element's name without its namespace."""
    return element.tag.rpartition("}")[2]
