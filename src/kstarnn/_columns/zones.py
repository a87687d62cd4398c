"""Time zones, named as the IANA database does or as +HH:MM."""

import re
from datetime import datetime, timedelta

import numpy as np

from kstarnn._runtime.polars_guard import uses_polars

_OFFSET = re.compile(r"([-+])(\d\d):(\d\d)")


def zone_of(moment: datetime) -> str:
    """Name a moment's zone, or return "" if it has none."""
    if (offset := moment.utcoffset()) is None:
        return ""
    name = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    return name or fixed_zone(offset)


def fixed_zone(offset: timedelta) -> str:
    hours, minutes = divmod(abs(offset) // timedelta(minutes=1), 60)
    return f"{'-' if offset < timedelta(0) else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def offsets(seconds: np.ndarray, zone: str) -> np.ndarray:
    """Return by how many seconds the zone's clocks are ahead of UTC, at moments given in UTC."""
    if fixed := _OFFSET.fullmatch(zone):
        return np.full(len(seconds), int(f"{fixed[1]}60") * (60 * int(fixed[2]) + int(fixed[3])))
    return _offsets_in_named_zone(seconds, zone)


@uses_polars
def _offsets_in_named_zone(seconds: np.ndarray, zone: str) -> np.ndarray:
    import polars as pl

    utc = pl.Series(np.nan_to_num(seconds) * 1000).cast(pl.Int64).cast(pl.Datetime("ms"))
    try:
        local = utc.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    except pl.exceptions.PolarsError:
        raise ValueError(f"The time zone {zone!r} is unknown. Convert the times to UTC.") from None
    return (local.dt.replace_time_zone(None) - utc).dt.total_seconds().to_numpy()


def local_offsets(local_seconds: np.ndarray, zone: str) -> np.ndarray:
    """Return the same offsets as `offsets`, for moments given in the zone's local time."""
    return offsets(local_seconds - offsets(local_seconds, zone), zone)
