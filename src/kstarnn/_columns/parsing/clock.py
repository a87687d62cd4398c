"""Times of day and durations, as a clock shows them: 08:30, 5 pm, 26:15:00, 2 days 01:00:00."""

import polars as pl

from kstarnn._columns.cells import NO_NUMBER, tidy

_CLOCK = (
    r"^(?<minus>-)?(?:(?<days>\d{1,6}) days?,? ?\+?)?(?<hour>\d{1,6})?"
    r"(?::(?<minute>[0-5]\d)(?::(?<second>[0-5]\d(?:\.\d+)?))?)? ?(?:(?<half>[ap])\.?m\.?)?$"
)
_DAY = 86_400


def read_clock(cells: pl.Series) -> pl.DataFrame:
    """Parse the cells both as times of day and as durations.

    Returns the columns `time` and `duration`, which are null where a cell cannot be read that way,
    and `filled`, which is false for a missing cell.
    """
    text = tidy(cells, NO_NUMBER).str.to_lowercase()
    parts = text.str.extract_groups(_CLOCK).struct.unnest()
    given = {name: pl.col(name).is_not_null() for name in parts.columns}
    is_12_hour = given["half"] & part("hour").is_between(1, 12)
    is_hours_minutes = given["hour"] & given["minute"] & ~given["half"]
    seconds = seconds_of_day()
    sign = pl.when(given["minus"]).then(-1).otherwise(1)
    # In "-1 days +23:00:00", as Python prints it, the sign belongs to the days alone.
    with_days = pl.when(given["days"]).then(sign * part("days") * _DAY + seconds)
    length = with_days.otherwise(pl.when(is_hours_minutes).then(sign * seconds))
    is_time = (is_12_hour | is_hours_minutes) & ~given["minus"] & ~given["days"] & (seconds <= _DAY)
    return parts.select(
        time=(_micros(pl.when(is_time).then(seconds)) % (_DAY * 10**6) * 1000).cast(pl.Time),
        duration=_micros(length).cast(pl.Duration("us")),
        filled=text.is_not_null(),
    )


def part(name: str) -> pl.Expr:
    """Return a matched group as a number, or 0 if it is absent."""
    return pl.col(name).cast(pl.Float64, strict=False).fill_null(0)


def seconds_of_day() -> pl.Expr:
    """Return seconds since midnight from `hour`, `minute`, `second` and `half` ("a" or "p")."""
    hour_from_12 = part("hour") % 12 + pl.when(pl.col("half") == "p").then(12).otherwise(0)
    hour = pl.when(pl.col("half").is_null()).then(part("hour")).otherwise(hour_from_12)
    return 3600 * hour + 60 * part("minute") + part("second")


def _micros(seconds: pl.Expr) -> pl.Expr:
    return (seconds * 1e6).round().cast(pl.Int64)
