"""The styles of an OpenDocument workbook, with number formats translated into Excel's notation."""

import re
from xml.etree.ElementTree import Element

from kstarnn._tables.formats.workbook.package import local_name

_NUMBER = "{urn:oasis:names:tc:opendocument:xmlns:datastyle:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
# The short and the long form of each part of a date or a time.
_DATE_PARTS = {
    "year": ("yy", "yyyy"),
    "month": ("m", "mm"),
    "day": ("d", "dd"),
    "day-of-week": ("ddd", "dddd"),
    "hours": ("h", "hh"),
    "minutes": ("m", "mm"),
    "seconds": ("s", "ss"),
    "am-pm": ("AM/PM", "AM/PM"),
}
_MAX_PLACES = 30


class Styles:
    """Collects style elements, and answers for the cells and sheets that name them."""

    def __init__(self) -> None:
        self._styles: dict[str, Element] = {}
        self._data_styles: dict[str, Element] = {}
        self._formats: dict[str | None, str | None] = {}

    def add(self, container: Element) -> None:
        for element in container:
            name = element.get(f"{_STYLE}name", "")
            if element.tag.startswith(_NUMBER):
                self._data_styles[name] = element
            elif element.tag == f"{_STYLE}style":
                self._styles[name] = element

    def is_hidden(self, table_style: str) -> bool:
        style = self._styles.get(table_style, Element("absent"))
        return any(properties.get(f"{TABLE}display") == "false" for properties in style)

    def number_format(self, cell_style: str | None) -> str | None:
        if cell_style not in self._formats:
            self._formats[cell_style] = self._inherited_format(cell_style)
        return self._formats[cell_style]

    def _inherited_format(self, name: str | None) -> str | None:
        visited = set()
        while name in self._styles and name not in visited:
            visited.add(name)
            style = self._styles[name]
            data_style = self._data_styles.get(style.get(f"{_STYLE}data-style-name", ""))
            if data_style is not None:
                code = self._translate(data_style)
                return None if code in ("", "General") else code
            name = style.get(f"{_STYLE}parent-style-name")
        return None

    def _translate(self, data_style: Element) -> str:
        """Join the sections of a format. The style itself is the last, and maps to the others."""
        conditions = []
        sections = []
        for link in data_style.iterfind(f"{_STYLE}map"):
            mapped = self._data_styles.get(link.get(f"{_STYLE}apply-style-name", ""))
            if mapped is not None:
                conditions.append(link.get(f"{_STYLE}condition", "").removeprefix("value()"))
                sections.append(_section(mapped))
        # These are the conditions that Excel's sections have unless they state others.
        if conditions not in ([">=0"], [">0", "<0"], [">0", "<0", "=0"]):
            sections = [f"[{test}]{code}" for test, code in zip(conditions, sections, strict=True)]
        return ";".join([*sections, _section(data_style)])


def _section(data_style: Element) -> str:
    is_percentage = local_name(data_style) == "percentage-style"
    code = "".join(_part(element, is_percentage) for element in data_style)
    if data_style.get(f"{_NUMBER}truncate-on-overflow") == "false":
        return re.sub("h+|m+|s+", r"[\g<0>]", code, count=1)
    return code


def _part(element: Element, is_percentage: bool) -> str:
    name = local_name(element)
    if name in _DATE_PARTS:
        letters = _DATE_PARTS[name][element.get(f"{_NUMBER}style") == "long"]
        is_word = element.get(f"{_NUMBER}textual") == "true"
        return letters + "mm" * is_word + _decimals(element)
    if name == "text" and is_percentage:
        return "%".join(map(_literal, (element.text or "").split("%")))
    if name in ("text", "currency-symbol"):
        return _literal(element.text or "")
    if name == "number":
        return _digits(element)
    if name == "scientific-number":
        return f"0{_decimals(element)}E+00"
    return {"fraction": "# ?/?", "text-content": "@"}.get(name, "")


def _digits(element: Element) -> str:
    n_padded = _places(element, "min-integer-digits")
    is_grouped = element.get(f"{_NUMBER}grouping") == "true"
    embedded = {_places(text, "position"): _literal(text.text or "") for text in element}
    has_decimals = element.get(f"{_NUMBER}decimal-places") is not None
    if not (has_decimals or is_grouped or embedded or n_padded > 1):
        return "General"
    if is_grouped:
        embedded.setdefault(3, ",")
    n_places = max(n_padded, max(embedded, default=0) + 1)
    # Positions are counted leftward from the decimal point.
    places = [("0" if at < n_padded else "#") + embedded.get(at, "") for at in range(n_places)]
    return "".join(reversed(places)) + _decimals(element)


def _decimals(element: Element) -> str:
    n_places = _places(element, "decimal-places")
    return "." + "0" * n_places if n_places else ""


def _places(element: Element, attribute: str) -> int:
    text = element.get(_NUMBER + attribute, "")
    return min(int(text), _MAX_PLACES) if text.isdecimal() else 0


def _literal(text: str) -> str:
    if re.fullmatch("[-/:() ]*", text):
        return text
    return '"' + text.replace('"', "'") + '"'
