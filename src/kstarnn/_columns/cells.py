"""Cells as text: normalizing them, and recognizing the spellings of a missing value."""

from collections.abc import Sequence

import polars as pl

# "None" and "-" can be real categories, so they count as missing only among numbers and dates.
MISSING = frozenset({"", "?", "na", "n/a", "nan", "null", "#n/a", "<na>", "\\n"})
# The error values of a failed spreadsheet formula. They are read as missing, with a warning.
ERRORS = ("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!")
MISSING |= {error.lower() for error in ERRORS}
NO_NUMBER = MISSING | {"none", "nil", "nat", "n.a.", "missing", ".", "..", "-", "--", "\u2013"}
NO_NUMBER |= {"\u2014"}


def as_text(cells: pl.Series) -> pl.Series:
    """Convert cells of any type to the text that a CSV file would hold."""
    if cells.dtype == pl.String:
        return cells
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if cells.dtype == pl.Datetime:
        return cells.dt.to_string("iso").str.replace(r"( 00:00:00)?\.0+$", "")
    if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Duration, pl.Object):
        texts = [None if value is None else str(value) for value in cells.to_list()]
        return pl.Series(cells.name, texts, dtype=pl.String)
    return cells.cast(pl.String)


def tidy(
    cells: pl.Series, missing: frozenset[str], form: str = "NFKC", literal: Sequence[str] = ()
) -> pl.Series:
    """Normalize Unicode and whitespace, and replace missing values by null.

    A cell is missing if its lowercase form is in `missing`, unless it is listed in `literal`.
    `form` is the Unicode normalization form.
    """
    text = (
        pl.first()
        .str.normalize(form)  # type: ignore[arg-type]
        .str.replace_all("[\u200b\u200e\u200f\ufeff]", "")
        .str.replace_all(r"\s+", " ")
        .str.strip_chars()
        # Remove the apostrophe that stops a spreadsheet from running text as a formula.
        .str.replace(r"^'([-+=@])", "$1")
    )
    tidied = as_text(cells)
    if tidied.str.contains("[^ -~]|  |^[ ']| $").any():  # Most columns are tidy already.
        tidied = tidied.to_frame().select(text).to_series()
    blank = tidied.str.to_lowercase().is_in(list(missing)).fill_null(False)
    return tidied.set(blank & ~tidied.is_in(list(literal)) if literal else blank, None)
