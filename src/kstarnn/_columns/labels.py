"""Columns of words: free text, identifiers or categories, and the category that a cell means."""

import re
from collections import Counter
from collections.abc import Sequence

# The wide forms of ASCII that East Asian keyboards type.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
# What a word processor makes of an apostrophe, a quotation mark or a hyphen.
_TYPOGRAPHIC = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2011\u2013\u2014", "''\"\"----")
_PLAIN = _FULL_WIDTH | _TYPOGRAPHIC
# Letters between spaces, so that neither a code nor a web address counts. Scripts that have no
# spaces get a word for every two characters.
_WORD = re.compile(r"[\u0e00-\u0e7f\u3040-\u9fff]{2}|(?<!\S)\W?([^\W\d_][^\s\d_@/]*)(?!\S)")
_JUDGED = 1000


def is_free_text(labels: Sequence[str], rows: int) -> bool:
    """Judge a column from its distinct labels and the number of rows that have one.

    Free text has too many labels to be categories. Unlike identifiers and names, each has several
    words, and shares them with others.
    """
    if len(labels) < max(10, min(rows / 5, _JUDGED)):
        return False
    sample = sorted(labels)[:: 1 + len(labels) // _JUDGED]
    words = [[found[0].lower() for found in _WORD.finditer(label[:1000])] for label in sample]
    holders = Counter(word for some in words for word in set(some))
    shared = sum(count for count in holders.values() if count > 1)
    return sum(map(len, words)) >= 2.5 * len(sample) and shared >= len(sample) / 2


def are_identifiers(distinct: int, rows: int) -> bool:
    """Does nearly every row have a value of its own?"""
    return rows >= 10 and distinct >= 0.9 * rows


def level_key(level: str) -> str:
    """Male is male, "Ltd." is "Ltd" and 1.0 is 1, but short codes such as a and A stay apart."""
    level = re.sub(r"^(-?\d+)\.0+$", r"\1", level.strip().translate(_PLAIN))
    level = re.sub(r"(?<=\w)\.$", "", level)
    return level.casefold() if len(level) > 2 or level.lower() == "no" else level


class LevelMatcher:
    """Finds the known category that a cell means, though a spreadsheet turned 007 into 7."""

    def __init__(self, levels: Sequence[str]) -> None:
        self.known = frozenset(levels)
        self._close = {level_key(level): level for level in levels}
        self._loose: dict[str, str | None] = {}
        for level in levels:
            key = self._loosen(level)
            self._loose[key] = None if key in self._loose else level

    @staticmethod
    def _loosen(level: str) -> str:
        key = level_key(level).casefold()
        return key.lstrip("0") or "0" if key.isdecimal() else key

    def spell(self, cell: str) -> str:
        if cell in self.known:
            return cell
        return self._close.get(level_key(cell)) or self._loose.get(self._loosen(cell)) or cell
