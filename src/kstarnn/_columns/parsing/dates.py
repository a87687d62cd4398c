"""Dates as people write them, with or without a time of day."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date

import polars as pl

from kstarnn._columns.cells import NO_NUMBER, tidy
from kstarnn._columns.compact_dates import COMPACT, compact_seconds
from kstarnn._columns.kinds import DEFAULT_CENTURY, ColumnSpec, Dialect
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
_UNAMBIGUOUS_PATTERNS = (
    r"^(?<year>\d{4})[-/.](?<month>\d\d?|[a-z]{3})[-/.](?<day>\d\d?)$",
    rf"^{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}$",
    rf"^{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}$",
    # Dates written with full stops always have the day first. A two-digit year is accepted only
    # with a two-digit day and month, since 1.2.24 is more likely a version number.
    r"^(?<day>\d\d?)\. ?(?<month>\d\d?)\. ?(?<year>\d{4})$",
    r"^(?<day>\d\d)\.(?<month>\d\d)\.(?<year>\d\d)$",
    r"^(?<year>(?:19|20)\d\d)[-/](?<month>\d\d)(?<day>)$",
    r"^(?<month>\d\d?)[-/](?<year>(?:19|20)\d\d)(?<day>)$",
    rf"^{_NAME}[-/ ](?<year>\d{{4}})(?<day>)$",
    r"^(?<year>(?:19|20)\d\d)(?<month>\d\d)(?<day>\d\d)$",
)
_BIRTH = re.compile(r"(?i)birth|born|(?<![a-z])d\.?o\.?b(?![a-z])|geb(urt|or)|naiss|nacim|nasci")
_MONTH_AND_YEAR = rf"^{_NAME}[-/ ]?['\u2019]?(?<year>\d\d)(?<day>)$"
_PATTERN_BY_ORDER = {
    "dmy": rf"^(?<day>\d\d?)[-/](?<month>\d\d?)[-/]{_YEAR}$",
    "mdy": rf"^(?<month>\d\d?)[-/](?<day>\d\d?)[-/]{_YEAR}$",
}
# A quarter or a half of a year, with the year first or last: 2020Q1, Q1 2020, 1Q20, 2020-H2.
_PERIOD_PATTERNS = (
    r"^(?:fy ?)?(?<year>(?:1[89]|20)\d\d)[-/ .:]?(?:{letter}){number}$",
    r"^(?:(?:{letter}){number}[-/ ,]+|{number}(?:{letter})[-/ ]?)"
    r"(?:fy ?)?(?<year>(?:1[89]|20)\d\d)$",
)
_SHORT_QUARTER = r"^(?:q{number}(?:[ /]|[ ]?['\u2019]|[- ]?fy)|{number}q)(?<year>\d\d)$"
_ISO_WEEK = r"^((?:19|20)\d\d)[- ]?w(\d\d?)$"


def read_dates(cells: pl.Series, column: ColumnSpec) -> pl.DataFrame:
    """Parse the cells both with the day first and with the month first.

    Returns five columns. `dmy` and `mdy` hold the moment under each order, or null. `offset` is the
    UTC offset of a time that had a zone and was converted to UTC. `short` is true for a two-digit
    year, and `filled` is false for a missing cell.
    """
    if cells.dtype in (pl.Date, pl.Datetime):
        return _read_typed(cells)
    if column.unit == COMPACT:
        return _read_compact(cells, column)
    text = _normalize_names(cells)
    if column.has_current_rules and are_periods(text):
        text = _periods_as_first_days(text)
    parts = text.str.extract_groups(_DATE_AND_TIME).struct.unnest()
    unambiguous = pl.Series(values=[None] * len(text), dtype=pl.Date)
    for pattern in (*_UNAMBIGUOUS_PATTERNS, *([_MONTH_AND_YEAR] if column.unit == MONTH else [])):
        if unambiguous.count() < parts["date"].count():
            unambiguous = unambiguous.fill_null(_parse_date(parts["date"], pattern, column.century))
    time, offset = parts.select(_time_and_offset())
    days = {
        order: unambiguous.fill_null(_parse_date(parts["date"], pattern, column.century))
        for order, pattern in _PATTERN_BY_ORDER.items()
    }
    moments = {order: day.cast(pl.Datetime("us")) + time for order, day in days.items()}
    short = ~parts["date"].str.contains(r"\d{4}")
    return pl.DataFrame({**moments, "offset": offset, "short": short, "filled": text.is_not_null()})


def _read_compact(cells: pl.Series, column: ColumnSpec) -> pl.DataFrame:
    """Parse cells such as 20240131, and any others as ordinary dates."""
    numbers = tidy(cells, NO_NUMBER).cast(pl.Float64, strict=False).to_numpy()
    micros = pl.Series(compact_seconds(numbers) * 1e6, nan_to_null=True).cast(pl.Int64)
    others = read_dates(cells, replace(column, unit=""))
    return others.with_columns(pl.col("dmy", "mdy").fill_null(micros.cast(pl.Datetime("us"))))


def are_periods(cells: pl.Series) -> bool:
    """Return whether a column of dates has the letter of a quarter, a half-year or a week."""
    return cells.dtype == pl.String and cells.str.contains(r"(?i)\d.?[qhw]|^(q|qtr ?|h)\d").any()


def _periods_as_first_days(text: pl.Series) -> pl.Series:
    """Rewrite each quarter, half-year and ISO week as the date of its first day."""
    for letter, n_months in (("q|qtr ?", 3), ("h", 6)):
        patterns = [*_PERIOD_PATTERNS, *([_SHORT_QUARTER] if n_months == 3 else [])]
        for number, month in enumerate(_MONTHS[::n_months], 1):
            for pattern in patterns:
                period = pattern.format(letter=letter, number=number)
                text = text.str.replace(period, f"1 {month} ${{year}}")
    weeks = text.str.replace(_ISO_WEEK, "$1-w$2-1").str.to_date("%G-w%V-%u", strict=False)
    return weeks.cast(pl.String).fill_null(text)


def _read_typed(cells: pl.Series) -> pl.DataFrame:
    utc = pl.first().dt.epoch("us").cast(pl.Datetime("us"))
    offset = pl.lit(None, pl.Duration("us"))
    if getattr(cells.dtype, "time_zone", None):
        offset = pl.first().dt.replace_time_zone(None).dt.cast_time_unit("us") - utc
    return cells.to_frame().select(
        dmy=utc, mdy=utc, offset=offset, short=False, filled=utc.is_not_null()
    )


def _normalize_names(cells: pl.Series) -> pl.Series:
    """Lowercase the cells, drop the weekday, and shorten month names to three letters."""
    text = tidy(cells, NO_NUMBER).str.to_lowercase()
    return text.str.replace(_WEEKDAY, "").str.replace(MONTH_NAME, "$1")


def are_months(cells: pl.Series) -> bool:
    """Return whether cells such as Jan-24 are a month and a year, not a month and a day.

    The number is a year if it is ever outside 1 to 31, or if it takes fewer distinct values than
    the month does.
    """
    month, year, _ = _normalize_names(cells).str.extract_groups(_MONTH_AND_YEAR).struct.unnest()
    if month.is_in(_MONTHS).sum() < 0.9 * len(cells):
        return False
    return (
        not year.is_between(pl.lit("01"), pl.lit("31")).all() or year.n_unique() < month.n_unique()
    )


def lack_years(cells: pl.Series) -> bool:
    """Return whether most cells are a day and a month with no year, such as 5-Jan."""
    month = "|".join(_MONTHS)
    pattern = rf"^(?:{_DAY}[-/. ]*(?:{month})|(?:{month})[-/ ]?\d\d?)$"
    return 2 * _normalize_names(cells).str.contains(pattern).sum() > len(cells)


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
    parsed = read_dates(cells, column).with_columns(year=pl.coalesce("dmy", "mdy").dt.year())
    parsed = parsed.drop_nulls("year")
    zone = getattr(cells.dtype, "time_zone", None) or ""
    if not zone and parsed["offset"].count():
        zone = fixed_zone(parsed["offset"].drop_nulls().mode().sort()[0])
    years = parsed["year"].unique().to_list()
    if parsed["short"].any() and not dialect.century:
        default_years = parsed.filter("short")["year"].unique().to_list()
        years = _choose_century(default_years, bool(_BIRTH.search(column.name)))
        if max(default_years) > date.today().year:
            other_option = "--century " + ("1900" if years == default_years else "2000")
            note(
                f"Column {quote(column.name)} has years of two digits, read as {min(years)} to "
                f"{max(years)}. {dialect.advise(other_option)}"
            )
    # The hundred years that two digits can name are centered on the years seen here, so that a
    # later file may have both earlier and later dates.
    centered = (min(years) + max(years) + 1) // 2 - 50 if years else DEFAULT_CENTURY
    return replace(column, zone=zone, century=dialect.century or min(max(centered, 1), 9900))


def _choose_century(default_years: list[int], are_births: bool) -> list[int]:
    """Move two-digit years that were read as future years back by a century, if plausible.

    Birth dates are always moved. Other dates stay if they are at most ten years ahead, or if moving
    them would widen the column's range by more than half.
    """
    now = date.today().year
    past = [year - 100 * (year > now) for year in default_years]
    widens_range = max(past) - min(past) > 1.5 * (max(default_years) - min(default_years))
    return (
        past
        if are_births or not (widens_range or max(default_years) <= now + 10)
        else default_years
    )


def from_serial(days: pl.Series) -> pl.Series:
    """Convert a spreadsheet's serial day numbers to dates.

    Only the years 1927 to 2119 are accepted, since other numbers are unlikely to be meant as dates.
    """
    day = pl.first()
    since_1970 = ((day - 25_569) * 86_400).round() * 1e6
    moment = pl.when(day.is_between(10_000, 80_000)).then(since_1970)
    return days.to_frame().select(moment.cast(pl.Int64).cast(pl.Datetime("us"))).to_series()


def _parse_date(text: pl.Series, pattern: str, century: int) -> pl.Series:
    year = pl.col("year").cast(pl.Int32, strict=False)
    year = pl.when(year < 100).then(century + (year - century) % 100).otherwise(year)
    month = pl.col("month").replace({name: str(number) for number, name in enumerate(_MONTHS, 1)})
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
