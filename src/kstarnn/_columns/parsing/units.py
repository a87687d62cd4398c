"""Decide whether the letters beside numbers are a unit, a multiplier or part of a code."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from kstarnn._columns.cells import NO_NUMBER, tidy
from kstarnn._columns.kinds import ColumnSpec, Dialect
from kstarnn._columns.messages import quote
from kstarnn._columns.parsing.dates import MONTH_NAME
from kstarnn._columns.parsing.numbers import (
    AMBIGUOUS_MULTIPLIERS,
    MULTIPLIERS,
    is_currency,
    plain_numbers,
    proves_point,
    read_numbers,
    split_numbers,
)

# Directly after a whole number, these letters make a code or a rank, as in 12A, 7XL and 3rd. The
# exceptions, such as 5g and 16GB, are in `_SHORT_UNITS`.
_CODE_LETTERS = r"^(\p{L}|\p{Lu}+\d?|st|nd|rd|th)$"
# Month names in other languages. Such dates are not parsed, but must not be read as numbers.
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
    parsed = read_numbers(cells, column).with_columns(value=pl.coalesce("point", "comma"))
    parsed = parsed.drop_nulls("value")
    unit = _shared_unit(parsed["unit"])
    is_unambiguous = (pl.col("point") == pl.col("comma")).fill_null(True)
    sizes = parsed.filter(is_unambiguous, (pl.col("unit") == unit) | is_currency(unit))["value"]
    return replace(column, unit=unit, typical=typical_size(sizes))


def typical_size(values: pl.Series) -> float:
    """Return the median absolute value of the non-zero values, or 0 if there are none."""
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
    """Decide whether suffixes such as k and M are multipliers, and record it in the spec."""
    parts = split_numbers(tidy(cells, NO_NUMBER)).drop_nulls("digits")
    words = {word for word in parts["after"].drop_nulls().unique() if word[0].isalpha()}
    if literal := words.intersection(dialect.literal):
        return replace(column, unit=min(literal).lower())
    n_currency_signs = parts["before"].count() + parts["money"].count()
    if not words or not words <= {*MULTIPLIERS, *AMBIGUOUS_MULTIPLIERS}:
        return column
    word = min(words)
    has_no_suffix = parts["after"].is_null()
    if n_currency_signs or (len(words) > 1 and not words.isdisjoint(MULTIPLIERS)):
        return replace(column, abbreviated=True)
    if word in AMBIGUOUS_MULTIPLIERS and not _suffix_is_multiplier(parts, words):
        return column
    if word in ("K", "M") and not has_no_suffix.any() and not parts["gap"].has_nulls():
        # A space before the letter in every cell, as in 300 K or 0.5 M, suggests a scientific unit.
        note(f"Column {quote(column.name)} is read in units of {word}, with no multiplier.")
        return replace(column, unit=word.lower())
    if word in AMBIGUOUS_MULTIPLIERS or (word in ("K", "M") and not has_no_suffix.any()):
        factor = float("1" + (MULTIPLIERS | AMBIGUOUS_MULTIPLIERS)[word])
        note(
            f"Column {quote(column.name)} has {word} after its numbers, read as {factor:,.0f}. "
            f"{dialect.advise(f'--literal {word}')}"
        )
    return replace(column, abbreviated=True)


def _suffix_is_multiplier(parts: pl.DataFrame, words: set[str]) -> bool:
    """Decide whether an ambiguous suffix, such as m or B, means million or billion.

    If it does, the numbers that are written without a suffix should be much larger.
    """
    integer_parts = (
        parts["digits"].str.replace_all(r"\D\d{0,2}$|\D", "").cast(pl.Float64, strict=False)
    )
    if (has_no_suffix := parts["after"].is_null()).any():
        return typical_size(integer_parts.filter(has_no_suffix)) > 10 * max(
            1, typical_size(integer_parts.filter(~has_no_suffix))
        )
    # Byte counts, flat numbers and class names are whole, so a decimal suggests billions.
    return bool(words & {"B", "b"}) and parts["digits"].str.contains("[.,]").any()


def look_like_codes(cells: pl.Series, column: ColumnSpec) -> pl.Series:
    """Find the cells whose letters are neither a unit nor a multiplier: 12A, 3-bed, 5 May."""
    parts = split_numbers(tidy(cells, NO_NUMBER))
    after = pl.col("after")
    word = after.str.contains(r"^\p{L}")
    is_code = word & pl.col("trailing").is_not_null()
    is_code |= after.str.contains(rf"(?i)^(?:{MONTH_NAME}|(?:{_FOREIGN_MONTHS})\.?)$")
    # A single decimal mark or currency sign shows that the column holds quantities.
    are_quantities = (
        pl.col("digits").str.contains("[.,]").any() | pl.col("before").is_not_null().any()
    )
    if not column.abbreviated:
        letters = after.str.contains(_CODE_LETTERS) & ~after.str.contains(_SHORT_UNITS)
        is_code |= letters & pl.col("gap").is_null() & ~are_quantities
    return parts.select(is_code.fill_null(False)).to_series()
