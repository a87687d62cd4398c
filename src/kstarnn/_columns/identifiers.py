"""Decide whether a column of distinct whole numbers identifies rows or measures something.

The values alone seldom tell: a price, a year and a parcel's number can all be unique and whole. So
the column's name is consulted first, and the pattern of its values only if the name says nothing.
"""

import re
from enum import Enum

import numpy as np

from kstarnn._columns.labels import are_identifiers

# These patterns are matched against a name's words, joined by spaces.
_TIME_NAME = re.compile(
    r"t|ts|(.* )?(time|timestamp|date|datetime|day|week|month|quarter|year|yr|hour|minute|second"
    r"|period|step|tick|epoch|trend|cycle)s?( .*)?"
)
_ENTITY = (
    "row|line|record|rec|serial|obs|observation|case|parcel|account|acct|customer|cust|client"
    "|member|patient|subject|employee|student|user|order|invoice|ticket|policy|claim|loan|listing"
    "|transaction|receipt|sample|respondent|reference|ref|phone|tracking|registration|permit|lot"
)
_IDENTIFIER_NAME = re.compile(
    r"(.* )?(id|uuid|guid|key|identifier)|id .*|unnamed.*|no|nr|index|idx"
    r"|row|record|serial|obs|parcel|folio|pid|uid|apn|pin|uprn|ssn|mrn|sku|isbn|ean|upc|barcode"
    rf"|(.* )?({_ENTITY}) ?(id|number|num|nbr|no|nr|code|index|idx|name)"
)
_QUANTITY_NAME = re.compile(
    r"x|y|z|(.* )?(price|cost|amount|value|income|salary|wage|revenue|sales|turnover|profit|budget"
    r"|balance|asset|debt|gdp|population|pop|area|size|volume|weight|length|height|depth|distance"
    r"|age|count|total|byte|view|score|rank|position|dose|northing|easting|usd|eur)s?( .*)?"
)
# Row numbers may reach this multiple of the number of rows, since some rows may have been removed.
_MAX_ROW_NUMBER_RATIO = 1.25
# Numbers of one length count as possible serial numbers from this many digits. With fewer, prices
# and other measurements would often be suspected too.
_MIN_SERIAL_DIGITS = 7
# Unix times from 2000 to 2040 in seconds, milliseconds, microseconds and nanoseconds.
_UNIX_TIMES = [(9.4e8 * 1000**power, 2.2e9 * 1000**power) for power in range(4)]


class Evidence(Enum):
    """Why a column may be an identifier. Each value completes "Column x ..."."""

    NAME = "is named like an identifier, and nearly all its values differ"
    ROW_NUMBERS = "numbers the rows"
    SERIAL_NUMBERS = "holds long whole numbers that all differ, as serial numbers do"


def words_of(name: str) -> list[str]:
    """Split a column's name into lower-case words, whether it is in snake case or camel case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def identifier_evidence(name: str, values: np.ndarray) -> Evidence | None:
    """Return the reason to suspect that a column of numbers is an identifier, or None.

    `values` are floats, with NaN for missing.
    """
    first_values = values[:100]
    if (np.floor(first_values) < first_values).any():
        return None
    words = " ".join(words_of(name))
    present = values[np.isfinite(values)]
    if _TIME_NAME.fullmatch(words) or (present % 1).any():
        return None
    n_distinct = len(np.unique(present))
    if not are_identifiers(n_distinct, len(present)):
        return None
    if _IDENTIFIER_NAME.fullmatch(words) or name.endswith("#"):
        return Evidence.NAME
    if _QUANTITY_NAME.fullmatch(words) or n_distinct < len(present):
        return None
    if present.min() in (0, 1) and present.max() <= _MAX_ROW_NUMBER_RATIO * len(present):
        return Evidence.ROW_NUMBERS
    return Evidence.SERIAL_NUMBERS if _are_long_serials(present) else None


def _are_long_serials(values: np.ndarray) -> bool:
    """Return whether long numbers have one length, and are neither round sums nor Unix times."""
    if values.min() < 10 ** (_MIN_SERIAL_DIGITS - 1) or np.mean(values % 100 == 0) > 0.5:
        return False
    if any(low <= values.min() and values.max() <= high for low, high in _UNIX_TIMES):
        return False
    lengths = np.log10(values).astype(int)
    return bool(np.bincount(lengths).max() >= 0.95 * len(values))


def advice_for_frame(name: str, evidence: Evidence) -> str:
    """Word the warning for a suspected identifier that a model uses all the same."""
    return (
        f"Column {name} {evidence.value}. The model uses it, and will mislead if the rows were "
        "sorted by their target. Drop the column if it is an identifier. Otherwise name it for "
        "what it measures, such as 'time' or 'price'."
    )
