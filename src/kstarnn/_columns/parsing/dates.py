"""Dates as people write them, with or without a time of day."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date

import polars as pl

from kstarnn._columns.cells import NO_NUMBER, tidy
from kstarnn._columns.kinds import USUAL_CENTURY, ColumnSpec, Dialect
from kstarnn._columns.messages import quote
from kstarnn._columns.parsing.clock import part, seconds_of_day
from kstarnn._columns.zones import fixed_zone

# The unit of a column of dates such as Jan-24.
MONTH = "month"
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MONTH_NAME = (
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:uary|ruary|ch|il|ember|e|y|ust|tember|t|ober)?\.?"
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_DATE_AND_TIME = (
    r"^(?<date>.*?\d)(?:(?:t|,? )(?<hour>\d\d?):(?<minute>[0-5]\d)"
    r"(?::(?<second>[0-5]\d(?:\.\d+)?))? ?(?:(?<half>[ap])m)? ?(?<utc>z|utc|gmt)?"
    r"(?:(?<east>[-+])(?<hours>\d\d):?(?<minutes>\d\d)?)?)?$"
)
_YEAR = r"(?<year>\d{4}|\d\d)"
_DAY = r"(?<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?<month>[a-z]{3})"
_EITHER_ORDER = (
    r"^(?<year>\d{4})[-/.](?<month>\d\d?|[a-z]{3})[-/.](?<day>\d\d?)$",
    rf"^{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}$",
    rf"^{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}$",
    # Points mean day first everywhere. One-digit parts with a short year are version numbers.
    r"^(?<day>\d\d?)\. ?(?<month>\d\d?)\. ?(?<year>\d{4})$",
    r"^(?<day>\d\d)\.(?<month>\d\d)\.(?<year>\d\d)$",
    r"^(?<year>(?:19|20)\d\d)[-/](?<month>\d\d)(?<day>)$",
    r"^(?<month>\d\d?)[-/](?<year>(?:19|20)\d\d)(?<day>)$",
    rf"^{_NAME}[-/ ](?<year>\d{{4}})(?<day>)$",
    r"^(?<year>(?:19|20)\d\d)(?<month>\d\d)(?<day>\d\d)$",
)
_BIRTH = re.compile(r"(?i)birth|born|(?<![a-z])d\.?o\.?b(?![a-z])|geb(urt|or)|naiss|nacim|nasci")
_MONTH_AND_YEAR = rf"^{_NAME}[-/ ]?['\u2019]?(?<year>\d\d)(?<day>)$"
_ORDERED = {
    "dmy": rf"^(?<day>\d\d?)[-/](?<month>\d\d?)[-/]{_YEAR}$",
    "mdy": rf"^(?<month>\d\d?)[-/](?<day>\d\d?)[-/]{_YEAR}$",
}


def read_dates(cells: pl.Series, column: ColumnSpec) -> pl.DataFrame:
    """Read cells both ways.

    Returns the columns `dmy` and `mdy`, the moment under each order or null; `offset`, by which a
    time with a zone was moved to UTC; `short`, true for a year of two digits; and `filled`, false
    for a missing cell.
    """
    if cells.dtype in (pl.Date, pl.Datetime):
        return _read_stored(cells)
    text = _plain_words(cells)
    parts = text.str.extract_groups(_DATE_AND_TIME).struct.unnest()
    either = pl.Series(values=[None] * len(text), dtype=pl.Date)
    for pattern in (*_EITHER_ORDER, *([_MONTH_AND_YEAR] if column.unit == MONTH else [])):
        if either.count() < parts["date"].count():
            either = either.fill_null(_day(parts["date"], pattern, column.century))
    time, offset = parts.select(_time_and_offset())
    found = {
        order: either.fill_null(_day(parts["date"], pattern, column.century))
        for order, pattern in _ORDERED.items()
    }
    found = {order: day.cast(pl.Datetime("us")) + time for order, day in found.items()}
    short = ~parts["date"].str.contains(r"\d{4}")
    return pl.DataFrame({**found, "offset": offset, "short": short, "filled": text.is_not_null()})


def _read_stored(cells: pl.Series) -> pl.DataFrame:
    utc, offset = pl.first().dt.epoch("us").cast(pl.Datetime("us")), pl.lit(None, pl.Duration("us"))
    if getattr(cells.dtype, "time_zone", None):
        offset = pl.first().dt.replace_time_zone(None).dt.cast_time_unit("us") - utc
    return cells.to_frame().select(
        dmy=utc, mdy=utc, offset=offset, short=False, filled=utc.is_not_null()
    )


def _plain_words(cells: pl.Series) -> pl.Series:
    text = tidy(cells, NO_NUMBER).str.to_lowercase()
    return text.str.replace(_WEEKDAY, "").str.replace(MONTH_NAME, "$1")


def are_months(cells: pl.Series) -> bool:
    """In Jan-24, is 24 a year? A year stays as the months go by, and may be past any day."""
    month, year, _ = _plain_words(cells).str.extract_groups(_MONTH_AND_YEAR).struct.unnest()
    if month.is_in(_MONTHS).sum() < 0.9 * len(cells):
        return False
    return (
        not year.is_between(pl.lit("01"), pl.lit("31")).all() or year.n_unique() < month.n_unique()
    )


def lack_years(cells: pl.Series) -> bool:
    """Are most cells a day and a month, such as 5-Jan?"""
    month = "|".join(_MONTHS)
    pattern = rf"^(?:{_DAY}[-/. ]*(?:{month})|(?:{month})[-/ ]?\d\d?)$"
    return 2 * _plain_words(cells).str.contains(pattern).sum() > len(cells)


def describe_dates(
    cells: pl.Series, column: ColumnSpec, dialect: Dialect, note: Callable[[str], None]
) -> ColumnSpec:
    """Fill in how the dates are written: their unit, century and zone."""
    if cells.dtype == pl.String and len(cells) and are_months(cells):
        column = replace(column, unit=MONTH)
        note(
            f"Column {quote(column.name)} is read as months, such as {quote(cells[0])}, with the "
            f"number as the year. {dialect.advise('--category')}"
        )
    found = read_dates(cells, column).with_columns(year=pl.coalesce("dmy", "mdy").dt.year())
    found = found.drop_nulls("year")
    zone = getattr(cells.dtype, "time_zone", None) or ""
    if not zone and found["offset"].count():
        zone = fixed_zone(found["offset"].drop_nulls().mode().sort()[0])
    years = found["year"].unique().to_list()
    if found["short"].any() and not dialect.century:
        usual = found.filter("short")["year"].unique().to_list()
        years = _place_years(usual, bool(_BIRTH.search(column.name)))
        if max(usual) > date.today().year:
            other = "--century " + ("1900" if years == usual else "2000")
            note(
                f"Column {quote(column.name)} has years of two digits, read as {min(years)} to "
                f"{max(years)}. {dialect.advise(other)}"
            )
    # Centered on these years, so that a later file may reach past them on either side.
    centered = (min(years) + max(years) + 1) // 2 - 50 if years else USUAL_CENTURY
    return replace(column, zone=zone, century=dialect.century or min(max(centered, 1), 9900))


def _place_years(usual: list[int], are_births: bool) -> list[int]:
    """Move future years back a century, unless that scatters the column or they are near."""
    now = date.today().year
    past = [year - 100 * (year > now) for year in usual]
    scatters = max(past) - min(past) > 1.5 * (max(usual) - min(usual))
    return past if are_births or not (scatters or max(usual) <= now + 10) else usual


def from_serial(days: pl.Series) -> pl.Series:
    """Read a spreadsheet's day numbers. Only 1927 to 2119: a small number is not meant as one."""
    day = pl.first()
    since_1970 = ((day - 25_569) * 86_400).round() * 1e6
    moment = pl.when(day.is_between(10_000, 80_000)).then(since_1970)
    return days.to_frame().select(moment.cast(pl.Int64).cast(pl.Datetime("us"))).to_series()


def _day(text: pl.Series, pattern: str, century: int) -> pl.Series:
    year = pl.col("year").cast(pl.Int32, strict=False)
    year = pl.when(year < 100).then(century + (year - century) % 100).otherwise(year)
    month = pl.col("month").replace({name: str(at) for at, name in enumerate(_MONTHS, 1)})
    iso = pl.concat_str(year, month, pl.col("day").replace("", "1"), separator="-")
    parts = text.str.extract_groups(pattern).struct.unnest()
    return parts.select(iso.str.to_date("%Y-%m-%d", strict=False)).to_series()


def _time_and_offset() -> list[pl.Expr]:
    east = pl.when(pl.col("east") == "-").then(-60).otherwise(60)
    offset = east * (60 * part("hours") + part("minutes"))
    seconds = {
        "time": pl.when(part("hour") <= 24).then(seconds_of_day() - offset),
        "offset": pl.when(pl.coalesce("east", "utc").is_not_null()).then(offset),
    }
    micros = ((value * 1e6).round().cast(pl.Int64).alias(name) for name, value in seconds.items())
    return [value.cast(pl.Duration("us")) for value in micros]
