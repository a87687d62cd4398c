"""The marks of an xlsx sheet.

openpyxl sees them too, but takes ten times as long as fastexcel to walk the cells. So those that
matter are found by searching the sheet's XML.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property
from xml.etree import ElementTree

import polars as pl

from kstarnn._tables.formats.workbook.cell_formats import shown_cells, telling
from kstarnn._tables.formats.workbook.marks import Marks, Span, column_index, span_limit

_CHUNK = 2**22
_TAG = r"<(?:\w+:)?"
_FORMULA = rf"{_TAG}f\b[^>]*(?:/>|>[^<]*<[^>]*>)\s*"
_MERGE = re.compile(rf"""{_TAG}mergeCell\s+ref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)""")
# The built-in formats that tell, which a file names by number alone (ECMA-376, 18.8.30).
_BUILT_IN = dict.fromkeys(["9", "10"], "0%") | {"46": "[h]:mm:ss"}
_BUILT_IN |= dict.fromkeys(["18", "19", "20", "21", "32", "33", "45", "47"], "h:mm:ss")


class Xlsx:
    """An archive that is not xlsx, such as xlsb, has no marks."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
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

    def _xml(self, path: str) -> ElementTree.Element:
        present = path in self._archive.namelist()
        return ElementTree.fromstring(self._archive.read(path) if present else b"<absent/>")

    @cached_property
    def _formats(self) -> dict[int, str]:
        """The format of each cell style that changes what a cell means."""
        sheet, codes = self._xml("xl/styles.xml"), dict(_BUILT_IN)
        for custom in sheet.iterfind("{*}numFmts/{*}numFmt"):
            codes[custom.get("numFmtId", "")] = custom.get("formatCode", "")
        used = (codes.get(xf.get("numFmtId", ""), "") for xf in sheet.iterfind("{*}cellXfs/{*}xf"))
        return {at: code for at, code in enumerate(used) if telling(code)}

    def marks(self, sheet: str) -> Marks:
        marks, formulas, path = Marks(), [], self._paths.get(sheet, "")
        values, rows, columns = 0, 0, 0
        for xml in self._chunks(path):
            values += xml.count("c>")
            rows, columns = map(max, (rows, columns), _reach(xml))
            marks.shown += self._shown(xml)
            if 't="e"' in xml or "t='e'" in xml:
                marks.errors.append(_cells(xml, _with("t", "e") + _value("[^<]*")))
            if "f>" in xml or "shared" in xml:
                formulas.append(_cells(xml, rf"[^>]*>\s*{_FORMULA}(?:{_TAG}v>[^<]*)?"))
            if "mergeCell" in xml:
                for left, top, right, end in _MERGE.findall(xml):
                    marks.merges.append((column_index(left), int(top), int(end), left != right))
        if rows * columns > span_limit(values):
            span = Span()
            for xml in self._chunks(path):
                span.add(_cells(xml, r"[^>]*[^/]>\s*<[^/]"))
            span.check(sheet)
        # Cells are found by their names, which a few programs leave out.
        marks.complete = bool(rows or (self._paths and not self._formats))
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
        yield from shown_cells(cells)

    def _uncalculated(self, formulas: pl.DataFrame) -> pl.DataFrame:
        if self._stale and formulas["text"].fill_null("").is_in(["", "0"]).all():
            return formulas
        gives_text = pl.col("tag").str.contains(r"""\st=["']str""")
        return formulas.filter(pl.col("text").fill_null("") == "", ~gives_text)


def _reach(xml: str) -> tuple[int, int]:
    """Bound the rows and columns of a piece of a sheet, without looking at each cell."""
    name = r"""\sr=["'][A-Z]"""
    in_row = re.compile(rf"{name}+(\d{{1,9}})")
    row = max(in_row.findall(xml[-2000:]) or in_row.findall(xml), key=int, default="0")
    odd = (rf"{name}+\d{{{len(row) + 1}}}", rf"{name}{{2}}", rf"{name}{{3}}")
    lower, two, three = (pl.Series([xml]).str.contains(pattern)[0] for pattern in odd)
    return 10**9 if lower else int(row), 18_278 if three else 702 if two else 26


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
    places = {one: column_index(one) for one in letters.unique()}
    return cells.with_columns(
        row=pl.col("name").str.strip_chars_start("ABCDEFGHIJKLMNOPQRSTUVWXYZ").cast(pl.Int64),
        column=letters.replace_strict(places, return_dtype=pl.Int64).cast(pl.Int64),
        text=pl.col("tag").str.split("v>").list.get(1, null_on_oob=True),
    )
