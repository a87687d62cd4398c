"""Decide what each column holds: numbers, dates, true or false, or categories."""

import re
from collections.abc import Callable

import polars as pl

from kstarnn._columns.cells import MISSING, as_text, tidy
from kstarnn._columns.dates import read_dates
from kstarnn._columns.kinds import BOOLEAN, CATEGORY, DATE, NUMBER, ColumnSpec
from kstarnn._columns.messages import quote
from kstarnn._columns.numbers import plain_numbers, read_numbers

# Enough cells to judge a column by. Every cell is checked later, when it is converted.
_SAMPLE = 20_000
# The wide forms of ASCII that East Asian keyboards type.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def is_currency(unit: str) -> bool:
    return bool(re.search("[$\u00a2-\u00a5\u20a0-\u20c0]", unit))


def infer_column(
    cells: pl.Series, note: Callable[[str], None], kind: str | None = None
) -> ColumnSpec:
    """Describe a column, as the given kind if there is one."""
    sample = cells.drop_nulls()
    sample = sample.sample(_SAMPLE, seed=0) if len(sample) > _SAMPLE else sample
    kind = kind or _stored_kind(cells.dtype) or _kind_of_text(as_text(sample), note)
    if kind == NUMBER:
        unit = _unit(read_numbers(sample)) if plain_numbers(sample) is None else ""
        return ColumnSpec(cells.name, kind, unit=unit)
    return ColumnSpec(cells.name, kind, levels=_levels(cells) if kind == CATEGORY else ())


def _stored_kind(dtype: pl.DataType) -> str | None:
    if dtype.is_numeric():
        return NUMBER
    if dtype in (pl.Date, pl.Datetime):
        return DATE
    return BOOLEAN if dtype == pl.Boolean else None


def _kind_of_text(cells: pl.Series, note: Callable[[str], None]) -> str:
    if plain_numbers(cells) is not None:
        return CATEGORY if _are_codes(cells) else NUMBER
    found = read_numbers(cells)
    cells, found = cells.filter(found["filled"]), found.filter("filled")
    if not len(cells):
        return NUMBER
    is_number = _is_number(found) & found["unit"].is_in(["", _unit(found)])
    if is_number.all():
        return CATEGORY if _are_codes(cells) else NUMBER
    if cells.str.to_lowercase().is_in(["true", "false"]).all():
        return BOOLEAN
    if _fits(cells, is_number):
        return CATEGORY if _are_codes(cells.filter(is_number)) else NUMBER
    if 2 * is_number.sum() >= len(cells):
        note(
            f"Column {quote(cells.name)} mixes numbers with text such as "
            f"{quote(cells.filter(~is_number)[0])}, so it is read as categories. "
            "To read that text as missing, use --number."
        )
    elif cells.str.contains(r"\d").any():
        dates = read_dates(cells)
        if _fits(cells, dates["dmy"].is_not_null() | dates["mdy"].is_not_null()):
            return DATE
    return CATEGORY


def _is_number(found: pl.DataFrame) -> pl.Series:
    return found["point"].is_not_null() | found["comma"].is_not_null()


def _fits(cells: pl.Series, valid: pl.Series) -> bool:
    """Are the cells that are not `valid` strays, rather than a sign of another kind?"""
    values, words = cells.filter(valid).n_unique(), cells.filter(~valid).n_unique()
    share = valid.sum() / len(cells)
    if share >= 0.9:
        return True
    if words <= 3 and values > 10:
        return True  # measurements, with "unknown" or "n.d." in many rows
    if values <= 10 and (~valid).sum() >= 3 * words:
        return False  # a scale such as 2, 3, 4, "5 or more"
    return share >= 0.5 and words <= max(3, values / 5)


def _are_codes(cells: pl.Series) -> bool:
    """Postal codes and account numbers would lose their leading zeros or last digits."""
    return cells.str.contains(r"^(0\d+|\d{17,})$").any() and cells.str.contains(r"^\d+$").all()


def _unit(found: pl.DataFrame) -> str:
    units = found["unit"].filter(_is_number(found)).rename("unit")
    counts = units.filter(units != "").value_counts().sort("count", "unit")
    if not len(counts):
        return ""
    unit, rows = counts.row(-1)
    return unit if 2 * rows > len(units) or is_currency(unit) else ""


def _levels(cells: pl.Series) -> tuple[str, ...]:
    """List the categories, each in its most frequent spelling."""
    counts = tidy(cells, MISSING, "NFC").drop_nulls().rename("level").value_counts()
    levels: dict[str, str] = {}
    for level in counts.sort("count", "level", descending=[True, False])["level"]:
        levels.setdefault(level_key(level), level)
    return tuple(sorted(levels.values()))


def level_key(level: str) -> str:
    """Male is male, "Ltd." is "Ltd" and 1.0 is 1, but short codes such as a and A stay apart."""
    level = re.sub(r"^(-?\d+)\.0+$", r"\1", level.translate(_FULL_WIDTH))
    level = re.sub(r"(?<=\w)\.$", "", level)
    return level.casefold() if len(level) > 2 or level.lower() == "no" else level
