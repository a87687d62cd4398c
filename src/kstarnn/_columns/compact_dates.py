"""Dates that are written as whole numbers, such as 20240131, 202401 or 20240131093000."""

import re

import numpy as np

from kstarnn._columns.identifiers import words_of

# The `unit` of a column of such dates.
COMPACT = "compact"
_DATE_NAME = re.compile(r".*(date|datum|fecha|month|period|yyyy|ymd).*|(.* )?(dt|day|dob)( .*)?")
# Of the numbers in the right range, 4% are valid as yyyymmdd and 12% as yyyymm. With this many
# distinct values, a column of other numbers is almost never valid throughout.
_MIN_DISTINCT = 12
# With a name that suggests dates, this share of the values may be placeholders such as 0.
_MAX_INVALID_SHARE = 0.1
# What turns yyyymm, yyyymmdd, yyyymmddHH and so on into yyyymmddHHMMSS, by the number of digits.
_FACTORS = {6: 10**8, 8: 10**6, 10: 10**4, 12: 100, 14: 1}


def compact_seconds(numbers: np.ndarray) -> np.ndarray:
    """Return seconds since 1970, or NaN for a number that is no date from 1900 to 2099."""
    stamps = np.zeros(len(numbers), np.int64)
    for digits, factor in _FACTORS.items():
        rows = (numbers >= 19 * 10 ** (digits - 2)) & (numbers < 21 * 10 ** (digits - 2))
        rows &= numbers == np.floor(numbers)
        first_of_month = 10**6 if digits == 6 else 0
        stamps[rows] = numbers[rows].astype(np.int64) * factor + first_of_month
    month, day, hour, minute, second = (stamps // 100**power % 100 for power in range(4, -1, -1))
    months = (12 * (stamps // 10**10 - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    is_valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    is_valid &= (hour < 24) & (minute < 60) & (second < 60)
    seconds = days.astype(np.int64) * 86_400 + 3600 * hour + 60 * minute + second
    return np.where(is_valid, seconds, np.nan)


def are_compact_dates(name: str, numbers: np.ndarray) -> bool:
    """Return whether a column of floats, with NaN for missing, holds dates with the year first."""
    if not (numbers >= 190_001).any():
        return False
    present = numbers[~np.isnan(numbers)]
    has_date_name = _has_date_name(name)
    # A sample rules out most columns cheaply.
    for values in (present[:: 1 + len(present) // 100], present):
        is_invalid = np.isnan(compact_seconds(values))
        if is_invalid.mean() > (_MAX_INVALID_SHARE if has_date_name else 0):
            return False
    dates = np.unique(present[~is_invalid])
    if dates[-1] > 10 * dates[0]:
        return False
    if has_date_name:
        return True
    # Serial numbers such as 200001 to 200012, or 20010101 to 20010130, stay within one month or
    # one year. Dates that do so lose little by staying numbers.
    return len(dates) >= _MIN_DISTINCT and dates[0] // 100 != dates[-1] // 100


def may_be_other_dates(name: str, numbers: np.ndarray) -> bool:
    """Return whether a column named as dates holds numbers such as 31012024 or 240131.

    The order of their parts is in doubt, so they are not read as dates.
    """
    if not _has_date_name(name):
        return False
    values = np.unique(numbers[np.isfinite(numbers)])
    if len(values) < _MIN_DISTINCT or values[-1] < 10_000:
        return False
    left, middle, right = values // 10_000, values // 100 % 100, values % 100
    # Each candidate is a year, a month and a day. 2000 is a leap year, so it allows every day.
    candidates = [(2000, middle, right), (2000, middle, left), (2000, left, middle)]
    if values[0] >= 10**6:
        left, middle, year = values // 10**6, left % 100, values % 10_000
        candidates = [(year, middle, left), (year, left, middle)]
    elif values[-1] >= 10**6:
        return False
    return any(
        not np.isnan(compact_seconds(10_000 * year + 100 * month + day)).any()
        for year, month, day in candidates
    )


def describe_other_dates(name: str) -> str:
    return (
        f"Column {name} may hold dates without separators, but the order of day, month and year "
        "is in doubt, so it is not read as dates. Write dates as 2024-01-31 or 20240131."
    )


def _has_date_name(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(" ".join(words_of(name))))
