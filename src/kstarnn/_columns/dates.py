"""Dates as people write them, with or without a time of day."""

import polars as pl

from kstarnn._columns.cells import NO_NUMBER, tidy

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH_NAME = (
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:uary|ruary|ch|il|e|y|ust|tember|t|ober|ember)?\.?"
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_DATE_AND_TIME = (
    r"^(?<date>.*?\d)(?:(?:t|,? )(?<hour>\d\d?):(?<minute>[0-5]\d)"
    r"(?::(?<second>[0-5]\d(?:\.\d+)?))? ?(?<half>[ap]m)? ?(?:z|utc|gmt)?"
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
    rf"^{_NAME}[-/ ](?<year>\d{{4}})(?<day>)$",
    r"^(?<year>(?:19|20)\d\d)(?<month>\d\d)(?<day>\d\d)$",
)
_ORDERED = {
    "dmy": rf"^(?<day>\d\d?)[-/](?<month>\d\d?)[-/]{_YEAR}$",
    "mdy": rf"^(?<month>\d\d?)[-/](?<day>\d\d?)[-/]{_YEAR}$",
}


def read_dates(cells: pl.Series) -> pl.DataFrame:
    """Read cells both ways.

    Returns the columns `dmy` and `mdy`, the moment under each order or null, and `filled`,
    false for a missing cell. A time with an offset is moved to UTC.
    """
    if cells.dtype in (pl.Date, pl.Datetime):
        moments = cells.dt.epoch("us").cast(pl.Datetime("us"))
        return pl.DataFrame({"dmy": moments, "mdy": moments, "filled": moments.is_not_null()})
    text = tidy(cells, NO_NUMBER)
    text = text.str.to_lowercase().str.replace(_WEEKDAY, "").str.replace(_MONTH_NAME, "$1")
    parts = text.str.extract_groups(_DATE_AND_TIME).struct.unnest()
    either = pl.Series(values=[None] * len(text), dtype=pl.Date)
    for pattern in _EITHER_ORDER:
        if either.count() < parts["date"].count():
            either = either.fill_null(_day(parts["date"], pattern))
    time = parts.select(_time_of_day()).to_series()
    days = {order: either.fill_null(_day(parts["date"], p)) for order, p in _ORDERED.items()}
    found = {order: day.cast(pl.Datetime("us")) + time for order, day in days.items()}
    return pl.DataFrame({**found, "filled": text.is_not_null()})


def from_serial(days: pl.Series) -> pl.Series:
    """Read a spreadsheet's day numbers. Only 1927 to 2119: a small number is not meant as one."""
    day = pl.first()
    since_1970 = ((day - 25_569) * 86_400).round() * 1e6
    moment = pl.when(day.is_between(10_000, 80_000)).then(since_1970)
    return days.to_frame().select(moment.cast(pl.Int64).cast(pl.Datetime("us"))).to_series()


def _day(text: pl.Series, pattern: str) -> pl.Series:
    year = pl.col("year").cast(pl.Int32, strict=False)
    century = pl.when(year < 69).then(2000).when(year < 100).then(1900).otherwise(0)
    month = pl.col("month").replace({name: str(at) for at, name in enumerate(_MONTHS, 1)})
    iso = pl.concat_str(year + century, month, pl.col("day").replace("", "1"), separator="-")
    parts = text.str.extract_groups(pattern).struct.unnest()
    return parts.select(iso.str.to_date("%Y-%m-%d", strict=False)).to_series()


def _time_of_day() -> pl.Expr:
    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Float64, strict=False).fill_null(0)

    afternoon = pl.when(pl.col("half") == "pm").then(12).otherwise(0)
    on_a_dial = number("hour") % 12 + afternoon
    hour = pl.when(pl.col("half").is_null()).then(number("hour")).otherwise(on_a_dial)
    east = pl.when(pl.col("east") == "-").then(-1).otherwise(1)
    minutes = 60 * hour + number("minute") - east * (60 * number("hours") + number("minutes"))
    micros = ((60 * minutes + number("second")) * 1e6).round().cast(pl.Int64)
    return pl.when(number("hour") <= 24).then(micros).cast(pl.Duration("us"))
