"""What an xlsx sheet says beside its values: formats, merges, errors, and how far it reaches.

fastexcel gives the values alone. openpyxl understands the formats, but takes ten times as long to
walk the cells, so those that matter are found by searching the sheet's XML.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from xml.etree import ElementTree

import polars as pl

from kstarnn._columns.messages import TableError, quote
from kstarnn._tables.formats.cell_formats import as_shown, telling_formats
from kstarnn._tables.source import check_expansion

MAX_UNPACKED = 2**32
# The reader allocates the whole rectangle that the values span, filled or not.
FREE_SPAN, SPAN_PER_VALUE, MAX_SPAN = 4_000_000, 100, 200_000_000

_CHUNK = 2**22
_TAG = r"<(?:\w+:)?"
_FORMULA = rf"{_TAG}f\b[^>]*(?:/>|>[^<]*<[^>]*>)\s*"
_MERGE = re.compile(rf"""{_TAG}mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")


@dataclass
class Marks:
    """Cells are frames of `row`, from 1, `column`, from 0, `name`, such as B7, and `text`."""

    shown: list[pl.DataFrame] = field(default_factory=list)
    errors: list[pl.DataFrame] = field(default_factory=list)
    uncalculated: list[pl.DataFrame] = field(default_factory=list)
    # The first column, first row and last row of each merged range.
    merges: list[tuple[int, int, int]] = field(default_factory=list)


class Package:
    """The zip archive of a workbook. One that is not xlsx has no marks."""

    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(part.file_size for part in self._archive.infolist())
        check_expansion(len(data), unpacked)
        if unpacked > MAX_UNPACKED:
            raise TableError("The workbook unpacks to more than 4 GiB. Save the sheet as CSV.")
        book, links = self._xml("xl/workbook.xml"), self._xml("xl/_rels/workbook.xml.rels")
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        self._paths: dict[str, str] = {}
        self.hidden: set[str] = set()
        for sheet in book.iterfind(".//{*}sheet"):
            name = sheet.get("name", "")
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            self._paths[name] = "xl/" + targets.get(link, "").lstrip("/").removeprefix("xl/")
            if sheet.get("state", "visible") != "visible":
                self.hidden.add(name)
        # A program that cannot calculate asks for this, and may store 0 for every formula.
        self._stale = book.find("{*}calcPr[@fullCalcOnLoad]") is not None

    def _part(self, path: str) -> bytes:
        return self._archive.read(path) if path in self._archive.namelist() else b"<absent/>"

    def _xml(self, path: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._part(path))

    @cached_property
    def _formats(self) -> dict[int, str]:
        return telling_formats(self._part("xl/styles.xml"))

    def marks(self, sheet: str) -> Marks:
        """Search a sheet, and refuse it if loading would cost far more than its content."""
        marks, span, formulas = Marks(), _Span(), []
        for xml in self._chunks(self._paths.get(sheet, "")):
            span.add(_cells(xml, r"""[^>]*[^/]>\s*<[^/]"""))
            marks.shown += self._shown(xml)
            if 't="e"' in xml or "t='e'" in xml:
                marks.errors.append(_cells(xml, _with("t", "e") + _value("[^<]*")))
            if re.search(rf"{_TAG}f[\s>]", xml):
                formulas.append(_cells(xml, rf"[^>]*>\s*{_FORMULA}(?:{_TAG}v>[^<]*)?"))
            if "mergeCell" in xml:
                marks.merges += [(_index(c), int(a), int(b)) for c, a, b in _MERGE.findall(xml)]
        span.check(sheet)
        marks.uncalculated = [self._uncalculated(pl.concat(formulas))] if formulas else []
        return marks

    def _chunks(self, path: str) -> Iterator[str]:
        """Yield a sheet's XML in pieces that end with a row."""
        if path not in self._archive.namelist():
            return
        with io.TextIOWrapper(self._archive.open(path), "utf-8", "replace") as part:
            rest = ""
            while chunk := part.read(_CHUNK):
                rows, end, rest = (rest + chunk).rpartition("row>")
                yield rows + end
            yield rest

    def _shown(self, xml: str) -> Iterator[pl.DataFrame]:
        if not self._formats:
            return
        cells = _cells(xml, _with("s", "|".join(map(str, self._formats))) + _value("[^<]+"))
        cells = cells.filter(~pl.col("tag").str.contains(r"""\st=["'][^n]""")).with_columns(
            code=pl.col("tag")
            .str.extract(r"""\ss=["'](\d+)""")
            .cast(int)
            .replace_strict(self._formats),
            value=pl.col("text").cast(pl.Float64, strict=False),
        )
        for (code,), alike in cells.filter(pl.col("value").abs() < 1e15).group_by("code"):
            yield alike.with_columns(text=as_shown(pl.col("value"), str(code))).drop_nulls("text")

    def _uncalculated(self, formulas: pl.DataFrame) -> pl.DataFrame:
        if self._stale and formulas["text"].fill_null("").is_in(["", "0"]).all():
            return formulas
        gives_text = pl.col("tag").str.contains(r"""\st=["']str""")
        return formulas.filter(pl.col("text").fill_null("") == "", ~gives_text)


def _with(attribute: str, values: str) -> str:
    return rf"""(?:[^>]*\s)?{attribute}=["'](?:{values})["'][^>/]*>\s*"""


def _value(text: str) -> str:
    return rf"(?:{_FORMULA})?{_TAG}v>{text}"


def _cells(xml: str, rest: str) -> pl.DataFrame:
    """Return the cells whose XML goes on as `rest` after the name of the tag."""
    tags = pl.Series("tag", [xml]).str.extract_all(rf"{_TAG}c\s{rest}")[0].to_frame("tag")
    name = pl.col("tag").str.extract(r"""\sr=["']([A-Z]{1,3}\d{1,9})["']""")
    cells = tags.with_columns(name=name).drop_nulls("name")
    letters = cells["name"].str.strip_chars_end("0123456789")
    places = {one: _index(one) for one in letters.unique()}
    return cells.with_columns(
        row=pl.col("name").str.strip_chars_start("ABCDEFGHIJKLMNOPQRSTUVWXYZ").cast(pl.Int64),
        column=letters.replace_strict(places, return_dtype=pl.Int64).cast(pl.Int64),
        text=pl.col("tag").str.split("v>").list.get(1, null_on_oob=True),
    )


def _index(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters))) - 1


class _Span:
    """How many values a sheet has, and which of them lie lowest and farthest to the right."""

    def __init__(self) -> None:
        self._values = 0
        self._ends: list[tuple[int, int, str]] = []

    def add(self, cells: pl.DataFrame) -> None:
        self._values += len(cells)
        for axis in ("row", "column") if len(cells) else ():
            self._ends.append(cells.select("row", "column", "name").row(cells[axis].arg_max() or 0))

    def check(self, sheet: str) -> None:
        if not self._ends:
            return
        (rows, _, lowest), (_, column, rightmost) = (
            max(self._ends),
            max(self._ends, key=lambda end: end[1]),
        )
        limit = min(MAX_SPAN, max(FREE_SPAN, SPAN_PER_VALUE * self._values))
        if rows * (column + 1) > limit:
            names = " and ".join(dict.fromkeys([lowest, rightmost]))
            raise TableError(
                f"Sheet {quote(sheet)} has values as far out as row {rows} and column "
                f"{rightmost.rstrip('0123456789')}, in {names}, past the limit of {limit:,} cells. "
                "Delete the stray cells, or save the sheet as CSV."
            )
