"""The cells of an xlsx or xlsm workbook (ECMA-376, part 1, section 18).

The sheet's XML is parsed here, because no library gives all that a table needs in one pass:
fastexcel does not tell a cell's format or its error. openpyxl gives either formulas or their
results, so it would read the sheet twice to find the formulas that were never calculated.
"""

import posixpath
import re
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import product
from string import ascii_uppercase
from typing import IO
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser, iterparse

import polars as pl

from kstarnn._tables.formats.workbook.cell_formats import BUILT_IN, Meaning, meaning
from kstarnn._tables.formats.workbook.package import Package, damaged, local_name
from kstarnn._tables.formats.workbook.sheet import (
    BOOLEAN,
    CELL_SCHEMA,
    ERROR,
    UNCALCULATED,
    VALUE,
    Merge,
    Sheet,
    as_frame,
    parse_iso_date,
)

# Cells are moved from Python objects into a frame this many at a time, to save memory.
_CHUNK = 2**16
_PIECE_BYTES = 2**14
_RAW_SCHEMA = pl.Schema(
    {
        "row": pl.Int64(),
        "column": pl.Int64(),
        "type": pl.String(),
        "style": pl.String(),
        "value": pl.String(),
        "is_formula": pl.Boolean(),
    }
)
_MAX_ROW = 2**31
_RANGE = re.compile(r"([A-Z]{1,3})(\d{1,9}):([A-Z]{1,3})(\d{1,9})")
# XML cannot hold a control character, so a carriage return, for one, is written _x000D_.
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")


def find_workbook_part(package: Package) -> str:
    """Return the name of the package's main part, which lists the sheets if it is a workbook."""
    return _part_of_type(_relationships(package, ""), "officeDocument") or "xl/workbook.xml"


class Xlsx:
    def __init__(self, package: Package, part: str, book: Element) -> None:
        self._package = package
        self._links = _relationships(package, part)
        self._parts: dict[str, str] = {}
        self.hidden: set[str] = set()
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            name = _unescaped(sheet.get("name", ""))
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            self._parts[name] = self._links.get(link, ("", ""))[1]
            if sheet.get("state", "visible") != "visible":
                self.hidden.add(name)
        self.names = list(self._parts)
        self._counts_from_1904 = _is_set(book, "workbookPr", "date1904")
        # A program that cannot calculate asks for this, and may store 0 for every formula.
        self._asks_to_calculate = _is_set(book, "calcPr", "fullCalcOnLoad")

    def sheet(self, name: str) -> Sheet:
        if not self._parts[name]:  # Old macro modules are listed as sheets, and have no part.
            return Sheet(name, as_frame([], CELL_SCHEMA))
        merges: list[Merge] = []
        with self._package.open(self._parts[name]) as stream:
            raw = pl.concat(_raw_cells(stream, merges))
        return Sheet(name, self._interpret(raw), merges, self._counts_from_1904)

    @cached_property
    def _shared_strings(self) -> pl.Series:
        part = _part_of_type(self._links, "sharedStrings") or "xl/sharedStrings.xml"
        strings = []
        if part in self._package:
            with self._package.open(part) as stream:
                for _, element in iterparse(stream):
                    if local_name(element) == "si":
                        strings.append(_rich_text(element))
                        element.clear()
        return pl.Series(strings, dtype=pl.String)

    @cached_property
    def _formats(self) -> pl.Series:
        """The number format of each cell style."""
        styles = self._package.tree(_part_of_type(self._links, "styles") or "xl/styles.xml")
        codes = {str(number): code for number, code in BUILT_IN.items()}
        for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
            codes[custom.get("numFmtId", "")] = custom.get("formatCode", "")
        used = [codes.get(xf.get("numFmtId", "")) for xf in styles.iterfind("{*}cellXfs/{*}xf")]
        return pl.Series(used, dtype=pl.String).replace(["General", ""], None)

    def _interpret(self, raw: pl.DataFrame) -> pl.DataFrame:
        """Turn the attributes and the text of each `c` element into a cell."""
        cell_type = pl.col("type")
        value = pl.col("value")
        strings = _look_up(self._shared_strings, raw["value"].set(raw["type"] != "s", None))
        if (strings.is_null() & (raw["type"] == "s") & (raw["value"] != "")).any():
            raise damaged("a cell refers to text that the file does not hold")
        is_true = value.is_in(["1", "true"])
        parsed = value.str.strip_chars().cast(pl.Float64, strict=False)
        number = (
            pl.when(cell_type == "n", parsed.is_finite())
            .then(parsed)
            .when(cell_type == "b")
            .then(is_true.cast(pl.Float64))
        )
        text = (
            pl.when(cell_type == "s")
            .then(strings)
            .when(cell_type == "b")
            .then(is_true.cast(pl.String))
            .when(number.is_null())
            .then(value)
        )
        kind = (
            pl.when(self._is_uncalculated(raw))
            .then(pl.lit(UNCALCULATED))
            .otherwise(cell_type.replace_strict({"b": BOOLEAN, "e": ERROR}, default=VALUE))
        )
        cells = raw.with_columns(
            kind=kind.cast(CELL_SCHEMA["kind"]),
            number=pl.when(value != "").then(number),
            text=pl.when(value != "", text != "").then(text),
            format=_look_up(self._formats, raw["style"]),
        )
        return _with_iso_dates(cells, self._counts_from_1904).select(CELL_SCHEMA.names())

    def _is_uncalculated(self, raw: pl.DataFrame) -> pl.Expr:
        results = raw["value"].filter(raw["is_formula"])
        if self._asks_to_calculate and results.is_in(["", "0"]).all():
            return pl.col("is_formula")
        # A formula of type "str" may have been calculated to be the empty text.
        return pl.col("is_formula") & (pl.col("value") == "") & (pl.col("type") != "str")


def _raw_cells(stream: IO[bytes], merges: list[Merge]) -> Iterator[pl.DataFrame]:
    """Yield frames of the cells that have a value or a formula, and append to `merges`."""
    # The sheet's tree grows under `document`, and its finished rows are taken out after each piece
    # of the file. `iterparse` would stop in Python at every element, which is much slower.
    builder = TreeBuilder()
    document = builder.start("document", {})
    parser = XMLParser(target=builder)
    records: list[tuple[object, ...]] = []
    row = 0
    is_whole = False
    while not is_whole:
        if piece := stream.read(_PIECE_BYTES):
            parser.feed(piece)
        else:
            parser.close()
            is_whole = True
        for rows in document.iterfind("*/{*}sheetData"):
            finished = slice(None if is_whole else -1)
            for element in rows[finished]:
                row = _read_row(element, row, records)
            del rows[finished]
        if is_whole or len(records) >= _CHUNK:
            yield as_frame(records, _RAW_SCHEMA)
            records.clear()
    for element in document.iterfind("*/{*}mergeCells/{*}mergeCell"):
        if corners := _RANGE.fullmatch(element.get("ref", "")):
            left, top, right, bottom = corners.groups()
            column = _column_indices()[left]
            merges.append(Merge(column, int(top), int(bottom), left != right))


def _read_row(element: Element, previous_row: int, records: list[tuple[object, ...]]) -> int:
    """Append a row's cells to `records`, and return its number.

    A row or a cell that does not give its position follows the one before it.
    """
    namespace = element.tag.removesuffix("row")
    value_tag = namespace + "v"
    formula_tag = namespace + "f"
    row = _checked_row(element.get("r") or str(previous_row + 1))
    digits = str(row)
    columns = _column_indices()
    column = -1
    for cell in element:
        reference = cell.get("r")
        if not reference:
            column += 1
        elif (column := columns.get(reference.removesuffix(digits), -1)) < 0:
            letters = reference.rstrip("0123456789")
            digits = reference.removeprefix(letters)
            row = _checked_row(digits)
            column = columns[letters.upper()]
        cell_type = cell.get("t", "n")
        value = cell.findtext(value_tag, "")
        if cell_type == "inlineStr" and (inline := cell.find(namespace + "is")) is not None:
            value = _rich_text(inline)
        elif cell_type == "str":
            value = _unescaped(value)
        is_formula = cell.find(formula_tag) is not None
        if value or is_formula:
            records.append((row, column, cell_type, cell.get("s", "0"), value, is_formula))
    return row


def _checked_row(digits: str) -> int:
    if not 0 < int(digits) < _MAX_ROW:
        raise ValueError(f"there is no row {digits}")
    return int(digits)


@cache
def _column_indices() -> dict[str, int]:
    """Number the columns from A to ZZZ."""
    names = ("".join(name) for n in (1, 2, 3) for name in product(ascii_uppercase, repeat=n))
    return {name: index for index, name in enumerate(names)}


def _rich_text(element: Element) -> str:
    """Join the runs of a text. Its phonetic guide, in `rPh` elements, is no part of it."""
    pieces = []
    for child in element:
        if (name := local_name(child)) == "t":
            pieces.append(child.text or "")
        elif name == "r":
            pieces.append(child.findtext("{*}t", ""))
    return _unescaped("".join(pieces))


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text


def _look_up(values: pl.Series, indices: pl.Series) -> pl.Series:
    """Gather `values` at indices that are written as text. An invalid index gives null."""
    positions = indices.str.strip_chars().cast(pl.UInt32, strict=False)
    return values.gather(positions.set((positions >= len(values)).fill_null(False), None))


def _with_iso_dates(cells: pl.DataFrame, counts_from_1904: bool) -> pl.DataFrame:
    """Give a day number to dates that are stored as text, as Strict Open XML stores them."""
    is_iso = (cells["type"] == "d") & cells["text"].is_not_null()
    if not is_iso.any():
        return cells
    dates = cells.filter(is_iso)
    has_date_format = pl.Series([meaning(code) is Meaning.DATE for code in dates["format"]])
    days = pl.Series([parse_iso_date(text) for text in dates["text"]], dtype=pl.Float64)
    dates = dates.with_columns(
        # Under another format or calendar, the number would be misread, so the text is used.
        number=pl.when(has_date_format & (not counts_from_1904)).then(days),
        text=pl.col("text").str.replace(r"^1899-12-3[01]T", ""),
    )
    return pl.concat([cells.filter(~is_iso), dates])


def _relationships(package: Package, part: str) -> dict[str, tuple[str, str]]:
    """Return the type and the name of each part that `part` links to, by the link's id."""
    folder, name = posixpath.split(part)
    links = {}
    for link in package.tree(posixpath.join(folder, "_rels", f"{name}.rels")):
        target = unquote(link.get("Target", "")).replace("\\", "/")
        resolved = posixpath.normpath(posixpath.join("/", folder, target))
        # Some programs write the name from the root of the package, without a leading slash.
        resolved = target if resolved not in package and target in package else resolved
        links[link.get("Id", "")] = (posixpath.basename(link.get("Type", "")), resolved.lstrip("/"))
    return links


def _part_of_type(links: dict[str, tuple[str, str]], wanted: str) -> str | None:
    return next((part for link_type, part in links.values() if link_type == wanted), None)


def _is_set(book: Element, element: str, attribute: str) -> bool:
    return any(one.get(attribute) in ("1", "true") for one in book.iterfind("{*}" + element))
