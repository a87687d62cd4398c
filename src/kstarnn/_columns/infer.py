"""Decide what each column holds, and how it is written."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from kstarnn._columns.cells import MISSING, NO_NUMBER, as_text, tidy
from kstarnn._columns.kinds import (
    BOOLEAN,
    CATEGORY,
    DATE,
    DURATION,
    NUMBER,
    TEXT,
    TIME_OF_DAY,
    ColumnSpec,
    Dialect,
)
from kstarnn._columns.labels import is_free_text, level_key
from kstarnn._columns.messages import quote
from kstarnn._columns.parsing.clock import read_clock
from kstarnn._columns.parsing.dates import are_months, describe_dates, lack_years, read_dates
from kstarnn._columns.parsing.numbers import plain_numbers, read_numbers
from kstarnn._columns.parsing.units import describe_numbers, look_like_codes

Note = Callable[[str], None]

# Enough cells to judge a column by. Every cell is checked later, when it is converted.
_SAMPLE = 20_000
_STORED = {pl.Date: DATE, pl.Datetime: DATE, pl.Time: TIME_OF_DAY, pl.Duration: DURATION}
_CODE = r"^(\p{Lu}+-?\d[-\w]*|\d+(\p{Lu}\w*|[a-z]))$"
# Spellings of "missing" that are also a region, an element or a name, among values of this shape.
_LOOKALIKES = {r"^[A-Z]{2,6}$": ["NA"], r"^[A-Z][a-z]*$": ["Na", "Nan", "Null"]}


def infer_column(
    cells: pl.Series, dialect: Dialect, note: Note, kind: str | None = None
) -> ColumnSpec:
    """Describe a column, as the given kind if there is one."""
    sample = cells.drop_nulls()
    sample = sample.sample(_SAMPLE, seed=0) if len(sample) > _SAMPLE else sample
    found = kind or _stored_kind(cells.dtype) or _kind_of_text(as_text(sample), dialect, note)
    column = ColumnSpec(cells.name, found)
    if found == NUMBER:
        return describe_numbers(sample, column, dialect, note)
    if found == DATE:
        return describe_dates(sample, column, dialect, note)
    if found != CATEGORY:
        return column
    labels = tidy(cells, MISSING, "NFC", dialect.literal).drop_nulls()
    if not kind and is_free_text(labels.unique().to_list(), len(labels)):
        return replace(column, kind=TEXT)
    _note_lookalikes(as_text(cells), labels, dialect, note)
    return replace(column, levels=_levels(labels))


def _stored_kind(dtype: pl.DataType) -> str | None:
    if dtype.is_numeric():
        return NUMBER
    return BOOLEAN if dtype == pl.Boolean else _STORED.get(dtype.base_type())


def _kind_of_text(cells: pl.Series, dialect: Dialect, note: Note) -> str:
    if plain_numbers(cells) is None:
        cells = cells.filter(tidy(cells, NO_NUMBER, literal=dialect.literal).is_not_null())
    if plain_numbers(cells) is not None:
        return CATEGORY if _are_codes(cells, dialect, note) else NUMBER
    if cells.str.to_lowercase().is_in(["true", "false"]).all():
        return BOOLEAN
    if not cells.str.contains(r"\d").any():
        return CATEGORY
    return _clock_kind(cells, note) or _number_or_date(cells, dialect, note)


def _clock_kind(cells: pl.Series, note: Note) -> str | None:
    if 2 * cells.str.contains(r"(?i)^[^/.]{0,20}(\d:\d|\d ?[ap]\.?m|\d day)").sum() < len(cells):
        return None
    time, duration, _ = read_clock(cells)
    if (time.is_not_null() | duration.is_null()).all():
        return TIME_OF_DAY if _fits(cells, time.is_not_null()) else None
    if not cells.str.contains(":").any() or not _fits(cells, duration.is_not_null()):
        return None
    if not cells.str.contains(r":\d\d:").any():
        note(f"Column {quote(cells.name)} holds durations, read as hours and minutes.")
    return DURATION


def _number_or_date(cells: pl.Series, dialect: Dialect, note: Note) -> str:
    name = quote(cells.name)
    column = describe_numbers(cells, ColumnSpec(cells.name, NUMBER), dialect, lambda _: None)
    found = read_numbers(cells, column)
    is_number = found["point"].is_not_null() | found["comma"].is_not_null()
    is_number &= found["unit"].is_in(["", column.unit])
    if 2 * is_number.sum() < len(cells) or lack_years(cells):
        dates = read_dates(cells, ColumnSpec(cells.name, DATE))
        if are_months(cells) or _fits(cells, dates["dmy"].fill_null(dates["mdy"]).is_not_null()):
            return DATE
        if lack_years(cells):
            note(
                f"Column {name} has dates such as {quote(cells[0])}, with no sure year, so it is "
                "read as categories. To read dates, write each year in full."
            )
            return CATEGORY
    if is_number.any() and _fits(cells, is_number):
        # A rare 12B among numbers is a slip. Many are codes, and so are the numbers among them.
        codes = cells.filter(~is_number & cells.str.contains(_CODE))
        if 10 * len(codes) > len(cells) and not cells.str.contains("[.,]").any():
            _note_codes(codes, dialect, note)
            return CATEGORY
        if column.unit and (coded := is_number & look_like_codes(cells, column)).any():
            _note_codes(cells.filter(coded), dialect, note)
            return CATEGORY
        return CATEGORY if _are_codes(cells.filter(is_number), dialect, note) else NUMBER
    # A frame's few levels lose nothing as categories, and its owner has seen them as text.
    many = not dialect.in_frame or cells.filter(is_number).n_unique() > 10
    if many and 2 * is_number.sum() >= len(cells):
        remedy = "convert the column first" if dialect.in_frame else "use --number"
        note(
            f"Column {name} mixes numbers with text such as {quote(cells.filter(~is_number)[0])}, "
            f"so it is read as categories. To read that text as missing, {remedy}."
        )
    return CATEGORY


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


def _are_codes(cells: pl.Series, dialect: Dialect, note: Note) -> bool:
    """Postal codes and account numbers would lose their leading zeros or last digits.

    12E3 is a code too: a number in that notation has one digit before the E, or a sign after it.
    """
    odd = cells.filter(cells.str.contains(r"^(0\d+|\d{17,}|\d\d+[eE]\d+|\dE\d+)$"))
    if not len(odd) or not cells.str.contains(r"^\d+([eE]\d+)?$").all():
        return False
    if odd.str.contains(r"^\dE").all():
        note(
            f"Column {quote(cells.name)} is read as numbers, with {quote(odd[0])} as "
            f"{float(odd[0]):g}. {dialect.advise('--category')}"
        )
        return False
    if len(lettered := odd.filter(odd.str.contains("[eE]"))):
        _note_codes(lettered, dialect, note)
    return True


def _note_codes(codes: pl.Series, dialect: Dialect, note: Note) -> None:
    note(
        f"Column {quote(codes.name)} is read as categories, since {quote(codes[0])} looks like a "
        f"code. {dialect.advise('--number')}"
    )


def _note_lookalikes(cells: pl.Series, labels: pl.Series, dialect: Dialect, note: Note) -> None:
    for shape, words in _LOOKALIKES.items():
        found = set(cells.filter(cells.is_in(words))).difference(dialect.literal)
        if found and not dialect.in_frame and 2 * labels.str.contains(shape).sum() > len(labels):
            note(
                f"Column {quote(cells.name)} has {quote(min(found))} among values like it, and it "
                f"is read as missing. {dialect.advise(f'--literal {min(found)}')}"
            )


def _levels(labels: pl.Series) -> tuple[str, ...]:
    """List the categories, each in its most frequent spelling."""
    counts = labels.rename("level").value_counts()
    levels: dict[str, str] = {}
    for level in counts.sort("count", "level", descending=[True, False])["level"]:
        levels.setdefault(level_key(level), level)
    return tuple(sorted(levels.values()))
