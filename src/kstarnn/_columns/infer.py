"""Decide what each column holds, and how it is written."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from kstarnn._columns.cells import MISSING, NO_NUMBER, as_text, tidy
from kstarnn._columns.compact_dates import (
    COMPACT,
    are_compact_dates,
    describe_other_dates,
    may_be_other_dates,
)
from kstarnn._columns.coordinates import are_many_places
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
from kstarnn._columns.parsing.dates import (
    are_months,
    are_periods,
    describe_dates,
    lack_years,
    read_dates,
)
from kstarnn._columns.parsing.durations import duration_unit, mix_time_units, read_durations
from kstarnn._columns.parsing.numbers import CENSORED, plain_numbers, read_numbers
from kstarnn._columns.parsing.units import describe_numbers, look_like_codes

Note = Callable[[str], None]

# A column's kind is inferred from at most this many cells. Every cell is still checked later, when
# it is converted.
_SAMPLE = 20_000
_MAX_SCALE_POINTS = 10  # Up to this many distinct numbers may be the points of an ordinal scale.
_KIND_OF_DTYPE = {pl.Date: DATE, pl.Datetime: DATE, pl.Time: TIME_OF_DAY, pl.Duration: DURATION}
_CODE = r"^(\p{Lu}+-?\d[-\w]*|\d+(\p{Lu}\w*|[a-z]))$"
# Some spellings of "missing" are also real values: NA is a region, Na an element and Nan a name.
# The user is warned if most of the other values match the same pattern.
_LOOKALIKES = {r"^[A-Z]{2,6}$": ["NA"], r"^[A-Z][a-z]*$": ["Na", "Nan", "Null"]}


def infer_column(
    cells: pl.Series, dialect: Dialect, note: Note, kind: str | None = None
) -> ColumnSpec:
    """Infer how to parse a column. If `kind` is given, it overrides the inferred kind."""
    sample = cells.drop_nulls()
    sample = sample.sample(_SAMPLE, seed=0) if len(sample) > _SAMPLE else sample
    chosen_kind = (
        kind or _kind_of_dtype(cells.dtype) or _kind_of_text(as_text(sample), dialect, note)
    )
    column = ColumnSpec(cells.name, chosen_kind)
    if not kind and chosen_kind == NUMBER and _are_compact_dates(sample, dialect, note):
        return describe_dates(sample, replace(column, kind=DATE, unit=COMPACT), dialect, note)
    if chosen_kind == DURATION and cells.dtype == pl.String:
        return replace(column, unit=duration_unit(sample))
    if chosen_kind == NUMBER:
        return describe_numbers(sample, column, dialect, note)
    if chosen_kind == DATE:
        return describe_dates(sample, column, dialect, note)
    if chosen_kind != CATEGORY:
        return column
    labels = tidy(cells, MISSING, "NFC", dialect.literal).drop_nulls()
    if not kind and _is_text(labels):
        return replace(column, kind=TEXT)
    _note_lookalikes(as_text(cells), labels, dialect, note)
    return replace(column, levels=_levels(labels))


def _is_text(labels: pl.Series) -> bool:
    """Return whether the cells are read for their content, and not matched against levels.

    That holds for free text, and for the coordinates of many places.
    """
    distinct = labels.unique(maintain_order=True).to_list()
    return are_many_places(distinct) or is_free_text(distinct, len(labels))


def _are_compact_dates(cells: pl.Series, dialect: Dialect, note: Note) -> bool:
    numbers = cells.cast(pl.Float64, strict=False).to_numpy()
    if 2 * np.isnan(numbers).sum() > len(numbers):
        return False
    if not are_compact_dates(cells.name, numbers):
        _note_other_dates(cells.name, numbers, note)
        return False
    note(
        f"Column {quote(cells.name)} is read as dates with the year first, such as "
        f"{np.nanmax(numbers):.0f}. {dialect.advise('--number')}"
    )
    return True


def _note_other_dates(name: str, numbers: np.ndarray, note: Note) -> None:
    if may_be_other_dates(name, numbers):
        note(describe_other_dates(quote(name)))


def _kind_of_dtype(dtype: pl.DataType) -> str | None:
    if dtype.is_numeric():
        return NUMBER
    return BOOLEAN if dtype == pl.Boolean else _KIND_OF_DTYPE.get(dtype.base_type())


def _kind_of_text(cells: pl.Series, dialect: Dialect, note: Note) -> str:
    if plain_numbers(cells) is None:
        cells = cells.filter(tidy(cells, NO_NUMBER, literal=dialect.literal).is_not_null())
    if plain_numbers(cells) is not None:
        if not _are_codes(cells, dialect, note):
            return NUMBER
        _note_other_dates(cells.name, cells.cast(pl.Float64).to_numpy(), note)
        return CATEGORY
    if cells.str.to_lowercase().is_in(["true", "false"]).all():
        return BOOLEAN
    if not cells.str.contains(r"\d").any():
        return CATEGORY
    if _are_ticked_options(cells):
        example = quote(cells.filter(cells.str.contains(","))[0])
        note(
            f"Column {quote(cells.name)} is read as categories, since cells such as {example} "
            f"look like lists of options and not decimals. {dialect.advise('--number')}"
        )
        return CATEGORY
    if mix_time_units(cells):
        durations = read_durations(cells, duration_unit(cells))
        if _is_mostly_valid(cells, durations.is_not_null()):
            return DURATION
    return _clock_kind(cells, note) or _number_or_date(cells, dialect, note)


def _are_ticked_options(cells: pl.Series) -> bool:
    """Return whether cells such as "2,5" list the options that were ticked in a survey.

    Such lists are in increasing order, and draw on a few numbers from 1. Decimals would soon break
    that order, as 5,2 does, unless nearly all had the same whole part or the same fraction.
    """
    if not cells.str.contains(r"^[1-9]\d?(,[1-9]\d?)*$").all():
        return False
    ticked = [tuple(map(int, cell.split(","))) for cell in cells.unique()]
    lists = [options for options in ticked if len(options) > 1]
    offered = set().union(*ticked)
    return (
        all(options == tuple(sorted(set(options))) for options in lists)
        and len({options[0] for options in lists}) > 1
        and len({options[-1] for options in lists}) > 1
        and max(offered) <= 1.5 * len(offered)
    )


def _clock_kind(cells: pl.Series, note: Note) -> str | None:
    if 2 * cells.str.contains(r"(?i)^[^/.]{0,20}(\d:\d|\d ?[ap]\.?m|\d day)").sum() < len(cells):
        return None
    time, duration, _ = read_clock(cells)
    if (time.is_not_null() | duration.is_null()).all():
        return TIME_OF_DAY if _is_mostly_valid(cells, time.is_not_null()) else None
    if not cells.str.contains(":").any() or not _is_mostly_valid(cells, duration.is_not_null()):
        return None
    if not cells.str.contains(r":\d\d:").any():
        note(f"Column {quote(cells.name)} holds durations, read as hours and minutes.")
    return DURATION


def _number_or_date(cells: pl.Series, dialect: Dialect, note: Note) -> str:
    """Choose between numbers, dates and categories for text that contains digits."""
    name = quote(cells.name)
    column = describe_numbers(cells, ColumnSpec(cells.name, NUMBER), dialect, lambda _: None)
    parsed = read_numbers(cells, column)
    is_number = parsed["point"].is_not_null() | parsed["comma"].is_not_null()
    is_number &= parsed["unit"].is_in(["", column.unit])
    is_censored = cells.str.contains(CENSORED)
    if cells.filter(is_number & ~is_censored).n_unique() <= _MAX_SCALE_POINTS:
        # On a short scale such as 1, 2, 3, ">3", the sign marks a band and not a detection limit.
        is_number &= ~is_censored
    if 2 * is_number.sum() < len(cells) or lack_years(cells) or are_periods(cells):
        dates = read_dates(cells, ColumnSpec(cells.name, DATE))
        if are_months(cells) or _is_mostly_valid(
            cells, dates["dmy"].fill_null(dates["mdy"]).is_not_null()
        ):
            return DATE
        if lack_years(cells):
            note(
                f"Column {name} has dates such as {quote(cells[0])}, with no sure year, so it is "
                "read as categories. To read dates, write each year in full."
            )
            return CATEGORY
    if is_number.any() and _is_mostly_valid(cells, is_number):
        # An occasional cell such as 12B among numbers is a typing error. If there are many, the
        # whole column holds codes, including the cells that are only digits.
        codes = cells.filter(~is_number & cells.str.contains(_CODE))
        if 10 * len(codes) > len(cells) and not cells.str.contains("[.,]").any():
            _note_codes(codes, dialect, note)
            return CATEGORY
        if column.unit and (is_code := is_number & look_like_codes(cells, column)).any():
            _note_codes(cells.filter(is_code), dialect, note)
            return CATEGORY
        return CATEGORY if _are_codes(cells.filter(is_number), dialect, note) else NUMBER
    # In a data frame, a column with few distinct numbers needs no warning: it works well as
    # categories, and the user already knows that it holds text.
    has_many_numbers = not dialect.in_frame or cells.filter(is_number).n_unique() > 10
    if has_many_numbers and 2 * is_number.sum() >= len(cells):
        remedy = "convert the column first" if dialect.in_frame else "use --number"
        note(
            f"Column {name} mixes numbers with text such as {quote(cells.filter(~is_number)[0])}, "
            f"so it is read as categories. To read that text as missing, {remedy}."
        )
    return CATEGORY


def _is_mostly_valid(cells: pl.Series, valid: pl.Series) -> bool:
    """Return whether the invalid cells are occasional errors, not a sign of another kind."""
    n_distinct_valid = cells.filter(valid).n_unique()
    n_distinct_invalid = cells.filter(~valid).n_unique()
    valid_fraction = valid.sum() / len(cells)
    if valid_fraction >= 0.9:
        return True
    if n_distinct_invalid <= 3 and n_distinct_valid > _MAX_SCALE_POINTS:
        # These are measurements, with a placeholder such as "unknown" in many rows.
        return True
    if n_distinct_valid <= _MAX_SCALE_POINTS and (~valid).sum() >= 3 * n_distinct_invalid:
        # This is an ordinal scale, such as 2, 3, 4, "5 or more".
        return False
    return valid_fraction >= 0.5 and n_distinct_invalid <= max(3, n_distinct_valid / 5)


def _are_codes(cells: pl.Series, dialect: Dialect, note: Note) -> bool:
    """Return whether cells that parse as numbers are really codes.

    As numbers, postal codes would lose their leading zeros and account numbers their last digits.
    12E3 is also a code, since scientific notation has one digit before the E or a sign after it.
    """
    code_like = cells.filter(cells.str.contains(r"^(0\d+|\d{17,}|\d\d+[eE]\d+|\dE\d+)$"))
    if not len(code_like) or not cells.str.contains(r"^\d+([eE]\d+)?$").all():
        return False
    if code_like.str.contains(r"^\dE").all():
        note(
            f"Column {quote(cells.name)} is read as numbers, with {quote(code_like[0])} as "
            f"{float(code_like[0]):g}. {dialect.advise('--category')}"
        )
        return False
    if len(lettered := code_like.filter(code_like.str.contains("[eE]"))):
        _note_codes(lettered, dialect, note)
    return True


def _note_codes(codes: pl.Series, dialect: Dialect, note: Note) -> None:
    note(
        f"Column {quote(codes.name)} is read as categories, since {quote(codes[0])} looks like a "
        f"code. {dialect.advise('--number')}"
    )


def _note_lookalikes(cells: pl.Series, labels: pl.Series, dialect: Dialect, note: Note) -> None:
    for pattern, words in _LOOKALIKES.items():
        lookalikes = set(cells.filter(cells.is_in(words))).difference(dialect.literal)
        if (
            lookalikes
            and not dialect.in_frame
            and 2 * labels.str.contains(pattern).sum() > len(labels)
        ):
            note(
                f"Column {quote(cells.name)} has {quote(min(lookalikes))} among values like it, "
                f"and it is read as missing. {dialect.advise(f'--literal {min(lookalikes)}')}"
            )


def _levels(labels: pl.Series) -> tuple[str, ...]:
    """List the categories, each in its most frequent spelling."""
    counts = labels.rename("level").value_counts()
    levels: dict[str, str] = {}
    for level in counts.sort("count", "level", descending=[True, False])["level"]:
        levels.setdefault(level_key(level), level)
    return tuple(sorted(levels.values()))
