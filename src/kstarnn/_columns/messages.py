"""How errors and notes speak of a user's cells."""

from collections.abc import Iterable


class TableError(ValueError):
    """A table cannot be read or written as asked."""


def quote(text: object, limit: int = 60) -> str:
    """Show a user's text in a message: short, on one line, with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def some(items: Iterable[str], limit: int = 5) -> str:
    """List the first few items, and count the rest."""
    items = list(items)
    rest = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
