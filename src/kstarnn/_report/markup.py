"""The parts that the HTML reports share."""

from collections.abc import Iterable, Sequence
from importlib import resources
from xml.etree.ElementTree import Element

from kstarnn._explanations.elements import Child as Child
from kstarnn._explanations.elements import clip as clip
from kstarnn._explanations.elements import tag as tag

# In case escaping ever fails, this tells the browser to run nothing and to fetch nothing.
_CONTENT_SECURITY_POLICY = "default-src 'none'; style-src 'unsafe-inline'"

Grid = tuple[list[str], list[list[str]]]
"""A header and rows."""


def document_head(title: str, style_sheet: str) -> Element:
    """Return the head of a self-contained page. `style_sheet` names a file of this package."""
    return tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_CONTENT_SECURITY_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", resources.files(__package__).joinpath(style_sheet).read_text("utf-8")),
    )


def scrolling(table: Element) -> Element:
    """Wrap a table so that it scrolls on a narrow screen, and can be scrolled by keyboard."""
    return tag("div", table, class_="scroll", tabindex=0)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], class_: str = "") -> Element:
    head = tag("tr", *(tag("th", clip(name), scope="col") for name in header))
    body = [tag("tr", *(tag("td", clip(cell)) for cell in row)) for row in rows]
    return scrolling(tag("table", tag("thead", head), tag("tbody", *body), class_=class_))


def section(title: str, text: str, *content: Child, wide: bool = False) -> Element:
    return tag("section", tag("h2", title), tag("p", text), *content, class_="wide" * wide)
