"""HTML as a tree of elements, so that text is escaped by construction."""

from xml.etree.ElementTree import Element, tostring

Child = Element | str | None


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


def as_html(element: Element) -> str:
    return tostring(element, encoding="unicode", method="html")


def notebook_fragment(*parts: Child) -> str:
    # These classes stop a notebook from typesetting text between two dollar signs as mathematics.
    return as_html(tag("div", *parts, class_="tex2jax_ignore mathjax_ignore"))
