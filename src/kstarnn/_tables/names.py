"""Column names: making them unique, and finding the one that a user means."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

from kstarnn._columns.messages import TableError, quote, some


def fold(name: str) -> str:
    """Normalize a name for comparison, ignoring case, underscores and repeated spaces."""
    text = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_]+", " ", text).strip()


def unique_names(wanted: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """Number repeated names as a, a_2, a_3, avoiding the names that are already `taken`."""
    used = set(taken)
    reserved = set(wanted)
    suffixes: dict[str, int] = {}
    names = []
    for name in wanted:
        candidate = name
        while candidate in used or (candidate != name and candidate in reserved):
            suffixes[name] = suffixes.get(name, 1) + 1
            candidate = f"{name}_{suffixes[name]}"
        used.add(candidate)
        names.append(candidate)
    return names


def match_names(wanted: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Map each wanted name to a name in the table, preferring an exact match to a `fold` match."""
    exact = set(wanted) & set(names)
    unmatched: dict[str, list[str]] = {}
    for name in names:
        if name not in exact:
            unmatched.setdefault(fold(name), []).append(name)
    matches = {}
    for name in wanted:
        if name in exact:
            matches[name] = name
        elif unmatched.get(fold(name)):
            matches[name] = unmatched[fold(name)].pop(0)
    return matches


def nearest_name(wanted: str, names: Iterable[str]) -> str | None:
    folded = {fold(name): name for name in names}
    close = difflib.get_close_matches(fold(wanted), folded, n=1)
    close = close or [name for name in folded if fold(wanted) and fold(wanted) in name]
    return folded[close[0]] if close else None


def find_column(wanted: str, names: Sequence[str]) -> str:
    """Resolve a name, a position counted from 1, or "last". A matching name takes priority."""
    if matches := match_names([wanted], names):
        return matches[wanted]
    if fold(wanted) == "last":
        return names[-1]
    if wanted.isdecimal():
        if 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        raise TableError(f"There is no column {wanted}: positions go from 1 to {len(names)}.")
    if suggestion := nearest_name(wanted, names):
        raise TableError(f"There is no column {quote(wanted)}. Did you mean {quote(suggestion)}?")
    raise TableError(
        f"There is no column {quote(wanted)}. The columns are {some(map(quote, names), 12)}; "
        "a position or 'last' also works."
    )
