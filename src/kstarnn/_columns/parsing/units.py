"""What the letters beside a column's numbers are: a unit, a multiplier, or part of a code."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from kstarnn._columns.cells import NO_NUMBER, tidy
from kstarnn._columns.kinds import ColumnSpec, Dialect
from kstarnn._columns.messages import quote
from kstarnn._columns.parsing.dates import MONTH_NAME
from kstarnn._columns.parsing.numbers import (
    DOUBTFUL_MULTIPLIERS,
    MULTIPLIERS,
    is_currency,
    plain_numbers,
    proves_point,
    read_numbers,
    split_numbers,
)

# Joined to a whole number, these make a code or a rank: 12A, 7XL, 3rd. 5g and 16GB are amounts.
_CODE_LETTERS = r"^(\p{L}|\p{Lu}+\d?|st|nd|rd|th)$"
# Months in other languages. Dates in them are not read, but nor are they numbers.
_FOREIGN_MONTHS = (
    "januar|februar|märz?|mrz|mai|ju[nl]i|okt|dez|janv|févr?|mars|avr|avril|juin|juil|août|déc"
    "|ene|enero|marzo|abr|abril|mayo|ju[nl]io|ago|agosto|dic|mrt|mei|maj|giu|lug|ott|fev"
    "|sty|lut|kwi|cze|lip|sie|wrz|paź|lis|gru|янв|фев|мар|апр|ма[йя]|ию[нл]|авг|сен|окт|ноя|дек"
)
_SHORT_UNITS = r"^([ghlmsx]|[KMGT][BW]|USD|EUR|GBP|CHF)$"


def describe_numbers(
    cells: pl.Series, column: ColumnSpec, dialect: Dialect, note: Callable[[str], None]
) -> ColumnSpec:
    """Fill in how the numbers are written: their multipliers, unit and typical size."""
    if (plain := plain_numbers(cells)) is not None:
        if cells.dtype == pl.String and not proves_point(cells):
            plain = plain.filter(~cells.str.contains(".", literal=True))
        return replace(column, typical=typical_size(plain))
    column = _with_multipliers(cells, column, dialect, note)
    found = read_numbers(cells, column).with_columns(value=pl.coalesce("point", "comma"))
    found = found.drop_nulls("value")
    unit = _shared_unit(found["unit"])
    one_way = (pl.col("point") == pl.col("comma")).fill_null(True)
    sizes = found.filter(one_way, (pl.col("unit") == unit) | is_currency(unit))["value"]
    return replace(column, unit=unit, typical=typical_size(sizes))


def typical_size(values: pl.Series) -> float:
    sizes = np.abs(values.to_numpy())
    sizes = sizes[sizes > 0]
    return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]) if len(sizes) else 0.0


def _shared_unit(units: pl.Series) -> str:
    counts = units.filter(units != "").value_counts().sort("count", "unit")
    if not len(counts):
        return ""
    unit, rows = counts.row(-1)
    return unit if 2 * rows > len(units) or is_currency(unit) else ""


def _with_multipliers(
    cells: pl.Series, column: ColumnSpec, dialect: Dialect, note: Callable[[str], None]
) -> ColumnSpec:
    parts = split_numbers(tidy(cells, NO_NUMBER)).drop_nulls("digits")
    words = {word for word in parts["after"].drop_nulls().unique() if word[0].isalpha()}
    if literal := words.intersection(dialect.literal):
        return replace(column, unit=min(literal).lower())
    money = parts["before"].count() + parts["money"].count()
    if not words or not words <= {*MULTIPLIERS, *DOUBTFUL_MULTIPLIERS}:
        return column
    word, bare = min(words), parts["after"].is_null()
    if money or (len(words) > 1 and not words.isdisjoint(MULTIPLIERS)):
        return replace(column, abbreviated=True)
    if word in DOUBTFUL_MULTIPLIERS and not _scales(parts, words):
        return column
    if word in ("K", "M") and not bare.any() and not parts["gap"].has_nulls():
        # 300 K and 0.5 M are how science writes its units.
        note(f"Column {quote(column.name)} is read in units of {word}, with no multiplier.")
        return replace(column, unit=word.lower())
    if word in DOUBTFUL_MULTIPLIERS or (word in ("K", "M") and not bare.any()):
        factor = float("1" + (MULTIPLIERS | DOUBTFUL_MULTIPLIERS)[word])
        note(
            f"Column {quote(column.name)} has {word} after its numbers, read as {factor:,.0f}. "
            f"{dialect.advise(f'--literal {word}')}"
        )
    return replace(column, abbreviated=True)


def _scales(parts: pl.DataFrame, words: set[str]) -> bool:
    """Is m a million, or B a billion? Then the numbers without one are far the larger."""
    whole = parts["digits"].str.replace_all(r"\D\d{0,2}$|\D", "").cast(pl.Float64, strict=False)
    if (bare := parts["after"].is_null()).any():
        return typical_size(whole.filter(bare)) > 10 * max(1, typical_size(whole.filter(~bare)))
    # Bytes, flats and classes come whole.
    return bool(words & {"B", "b"}) and parts["digits"].str.contains("[.,]").any()


def look_like_codes(cells: pl.Series, column: ColumnSpec) -> pl.Series:
    """Find the cells whose letters are neither a unit nor a multiplier: 12A, 3-bed, 5 May."""
    parts, after = split_numbers(tidy(cells, NO_NUMBER)), pl.col("after")
    word = after.str.contains(r"^\p{L}")
    coded = word & pl.col("trailing").is_not_null()
    coded |= after.str.contains(rf"(?i)^(?:{MONTH_NAME}|(?:{_FOREIGN_MONTHS})\.?)$")
    # One decimal or one currency shows that the column holds amounts.
    amounts = pl.col("digits").str.contains("[.,]").any() | pl.col("before").is_not_null().any()
    if not column.abbreviated:
        letters = after.str.contains(_CODE_LETTERS) & ~after.str.contains(_SHORT_UNITS)
        coded |= letters & pl.col("gap").is_null() & ~amounts
    return parts.select(coded.fill_null(False)).to_series()
