"""Distinguish free text, identifiers and categories, and match cells to known categories."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

# The wide forms of ASCII that East Asian keyboards type.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
# What a word processor makes of an apostrophe, a quotation mark or a hyphen.
_TYPOGRAPHIC = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2011\u2013\u2014", "''\"\"----")
_PLAIN = _FULL_WIDTH | _TYPOGRAPHIC
# Thai, Lao, Tibetan, Myanmar and Khmer, which put no spaces between words.
UNSPACED_ALPHABETS = "\u0e00-\u109f\u1780-\u17ff"
# A word is a run of letters between spaces, so codes and web addresses do not count. In scripts
# that are written without spaces, every two characters count as a word, and so does an emoji.
_WORD = re.compile(
    rf"[{UNSPACED_ALPHABETS}\u3040-\u9fff]{{2}}|[\u2600-\u2bff\U0001f300-\U0001faff]"
    rf"|(?<!\S)\W?([^\W\d_][^\s\d_@/{UNSPACED_ALPHABETS}]*)(?!\S)"
)
# The spellings of true and of false that stand for one another, in pairs.
_TRUTH_VALUES = (("true", "false"), ("1", "0"), ("yes", "no"))
_SAMPLE_LABELS = 1000


def is_free_text(labels: Sequence[str], rows: int) -> bool:
    """Decide from its distinct labels and its non-missing `rows` whether a column is free text.

    Free text has too many distinct labels to be categorical. Unlike identifiers and names, its
    labels have several words each, and share words with one another.
    """
    if len(labels) < max(10, min(rows / 5, _SAMPLE_LABELS)):
        return False
    sample = sorted(labels)[:: 1 + len(labels) // _SAMPLE_LABELS]
    words = [[match[0].lower() for match in _WORD.finditer(label[:1000])] for label in sample]
    document_frequency = Counter(word for label_words in words for word in set(label_words))
    n_shared = sum(count for count in document_frequency.values() if count > 1)
    return sum(map(len, words)) >= 2.5 * len(sample) and n_shared >= len(sample) / 2


def are_identifiers(distinct: int, rows: int) -> bool:
    """Return whether nearly every row has a different value."""
    return rows >= 10 and distinct >= 0.9 * rows


def level_key(level: str) -> str:
    """Return a key that is equal for different spellings of the same category.

    "Male" matches "male", "Ltd." matches "Ltd" and "1.0" matches "1". Short codes such as "a" and
    "A" remain distinct.
    """
    level = re.sub(r"^(-?\d+)\.0+$", r"\1", level.strip().translate(_PLAIN))
    level = re.sub(r"(?<=\w)\.$", "", level)
    return level.casefold() if len(level) > 2 or level.lower() == "no" else level


class LevelMatcher:
    """Matches cells to known categories, tolerating differences of spelling.

    It tries an exact match, then `level_key`, and then a looser key that also ignores leading zeros
    and the case of short codes, since a spreadsheet may turn 007 into 7. A loose key that fits
    several categories matches none.

    With `across_types`, it also matches an accent that is typed as a combining mark, and a boolean
    that a reader has turned from True into 1 or back.
    """

    def __init__(self, levels: Sequence[str], *, across_types: bool = False) -> None:
        self._across_types = across_types
        self.known = frozenset(levels)
        self._by_key = {level_key(level): level for level in levels}
        self._by_loose_key: dict[str, str | None] = {}
        for level in levels:
            key = self._loose_key(level)
            self._by_loose_key[key] = None if key in self._by_loose_key else level
        if across_types:
            self._add_truth_values()

    def _add_truth_values(self) -> None:
        """If the levels spell true and false in one way, let the other spellings match them."""
        keys = self._by_loose_key
        if any(key.isdecimal() and key not in ("0", "1") for key in keys):
            return  # Then 0 and 1 are two codes among several.
        spelled = [pair for pair in _TRUTH_VALUES if not keys.keys().isdisjoint(pair)]
        if len(spelled) == 1:
            for pair in _TRUTH_VALUES:
                for synonym, key in zip(pair, spelled[0], strict=True):
                    keys.setdefault(synonym, keys.get(key))

    @staticmethod
    def _loose_key(level: str) -> str:
        key = level_key(level).casefold()
        return key.lstrip("0") or "0" if key.isdecimal() else key

    def spell(self, cell: str) -> str:
        """Return the known category that matches the cell, or else the cell unchanged."""
        if cell in self.known:
            return cell
        if self._across_types:
            cell = unicodedata.normalize("NFC", cell)
            if cell in self.known:
                return cell
        return (
            self._by_key.get(level_key(cell))
            or self._by_loose_key.get(self._loose_key(cell))
            or cell
        )
