"""HTML as a tree of elements, so that text is escaped by construction."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

Child = Element | str | None
Grid = tuple[list[str], list[list[str]]]
"""A header and rows."""


def tag(name: str, /, *children: Child, **attributes: object) -> Element:
    """Make an element. In an attribute's name, `_` becomes `-` and a final `_` is dropped."""
    element = Element(name)
    for key, value in attributes.items():
        text = f"{value:.1f}" if isinstance(value, float) else str(value)
        element.set(key.rstrip("_").replace("_", "-"), text)
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + child
        elif child:
            element.text = (element.text or "") + child
    return element


def clip(text: object, limit: int = 40) -> str:
    """Shorten text to `limit` characters, ending it with an ellipsis if it was longer."""
    text = str(text)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def scrolling(table: Element) -> Element:
    """Wrap a table so that it scrolls on a narrow screen, and can be scrolled by keyboard."""
    return tag("div", table, class_="scroll", tabindex=0)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], class_: str = "") -> Element:
    head = tag("tr", *(tag("th", clip(name), scope="col") for name in header))
    body = [tag("tr", *(tag("td", clip(cell)) for cell in row)) for row in rows]
    return scrolling(tag("table", tag("thead", head), tag("tbody", *body), class_=class_))


def section(title: str, text: str, *content: Child, wide: bool = False) -> Element:
    return tag("section", tag("h2", title), tag("p", text), *content, class_="wide" * wide)
