"""Convert Arrow data to Polars, which lacks time zones that are a fixed offset such as +05:30."""

from typing import Any

import narwhals.stable.v2 as nw

from kstarnn._runtime.polars_guard import uses_polars


@uses_polars
def to_polars(frame: nw.DataFrame[Any]) -> tuple[Any, dict[str, str]]:
    """Return a Polars frame, and the fixed offset of each column that was converted to UTC."""
    zones = {name: zone for name, dtype in frame.schema.items() if (zone := _fixed_offset(dtype))}
    if zones:
        frame = frame.with_columns(nw.col(*zones).dt.convert_time_zone("UTC"))
    return frame.to_polars(), zones


def _fixed_offset(dtype: Any) -> str:
    zone = str(getattr(dtype, "time_zone", None) or "")
    return zone if zone.startswith(("+", "-")) else ""
