"""Number formats, and those that change what a cell means: dates, percentages and padded codes."""

import operator
import re
from enum import Enum, auto
from functools import lru_cache

import polars as pl

from kstarnn._tables.formats.workbook.sheet import EPOCH, FIRST_SURE_DAY

# The formats that a file names by number alone (ECMA-376, part 1, 18.8.30).
STANDARD = {
    1: "0",
    2: "0.00",
    3: "#,##0",
    4: "#,##0.00",
    5: '"$"#,##0_);("$"#,##0)',
    6: '"$"#,##0_);[Red]("$"#,##0)',
    7: '"$"#,##0.00_);("$"#,##0.00)',
    8: '"$"#,##0.00_);[Red]("$"#,##0.00)',
    9: "0%",
    10: "0.00%",
    11: "0.00E+00",
    12: "# ?/?",
    13: "# ??/??",
    14: "mm-dd-yy",
    15: "d-mmm-yy",
    16: "d-mmm",
    17: "mmm-yy",
    18: "h:mm AM/PM",
    19: "h:mm:ss AM/PM",
    20: "h:mm",
    21: "h:mm:ss",
    22: "m/d/yy h:mm",
    37: "#,##0_);(#,##0)",
    38: "#,##0_);[Red](#,##0)",
    39: "#,##0.00_);(#,##0.00)",
    40: "#,##0.00_);[Red](#,##0.00)",
    41: '_(* #,##0_);_(* (#,##0);_(* "-"_);_(@_)',
    42: '_("$"* #,##0_);_("$"* (#,##0);_("$"* "-"_);_(@_)',
    43: '_(* #,##0.00_);_(* (#,##0.00);_(* "-"??_);_(@_)',
    44: '_("$"* #,##0.00_);_("$"* (#,##0.00);_("$"* "-"??_);_(@_)',
    45: "mm:ss",
    46: "[h]:mm:ss",
    47: "mm:ss.0",
    48: "##0.0E+0",
    49: "@",
}
# The East Asian and Thai formats depend on the reader's language, so these are their equivalents.
# Some are a date in one language and a time in another, which the value itself tells apart.
_REGIONAL = {
    **dict.fromkeys([*range(27, 32), 34, 35, 36, *range(50, 59), *range(71, 75), 81], "yyyy-mm-dd"),
    **dict.fromkeys([32, 33, 75, 76, 78, 80], "h:mm:ss"),
    **{59: "0", 60: "0.00", 61: "#,##0", 62: "#,##0.00", 67: "0%", 68: "0.00%"},
    **{77: "yyyy-mm-dd h:mm", 79: "[h]:mm:ss"},
}
BUILT_IN = STANDARD | _REGIONAL

_BRACKETS = r"\[(?![hms]+\])[^\]]*\]|[_*]."
_LITERAL = r'"[^"]*"|\\.'
_CONDITION = re.compile(r"\[([<>]=?|=)(\d+)\]")
_COMPARE = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "=": "eq"}
# Whole numbers that are padded with zeros, or parted as in a telephone number.
_CODE = re.compile(r"(?=.*(?:00|[0#]\)?[- ]+[0#]))[-0#() ]+")
# Spaces that mark thousands, as in "# ##0". A code such as "000 000" is padded to its full length.
_SPACED_AMOUNT = re.compile(r"[-( ]*(#[# ]*|#*0) [#0]{3}[-) ]*")
_MILLIS_A_DAY = 86_400_000
# The day numbers of the years 1 to 9999.
_DAY_RANGE = (-693_593, 2_958_466)


class Meaning(Enum):
    """What a number stands for under a format."""

    AMOUNT = auto()
    PERCENTAGE = auto()
    CODE = auto()
    DATE = auto()
    TIME_OF_DAY = auto()
    DURATION = auto()


def _bare(code: str) -> str:
    """Return a format's first section, without its colors and literal text."""
    code = re.sub(r"\\([-() ])", r"\1", code)
    ignored = f"{_LITERAL}|{_BRACKETS}|am/pm|a/p|general"
    return re.sub(ignored, "", code.lower()).split(";")[0].strip()


@lru_cache(maxsize=1024)
def meaning(code: str | None) -> Meaning:
    bare = _bare(code or "")
    # Among the letters of a date or a time, the only digits are fractions of a second.
    if not re.search(r"[#?]|(?<![.,0])0", bare):
        if "[" in bare:
            return Meaning.DURATION
        if re.search("[hs]", bare) and not re.search("[dyg]", bare):
            return Meaning.TIME_OF_DAY
        if re.search("[dmy]", bare):
            return Meaning.DATE
    if "%" in bare:
        return Meaning.PERCENTAGE
    is_code = _CODE.fullmatch(bare) and not _SPACED_AMOUNT.fullmatch(bare)
    return Meaning.CODE if is_code else Meaning.AMOUNT


def as_shown(value: pl.Expr, code: str) -> pl.Expr:
    """Spell numbers as the format shows them, but with every digit. Null marks a plain amount."""
    value = pl.when(value.abs() < 1e15).then(value)
    match meaning(code):
        case Meaning.PERCENTAGE:
            return spelled((value * 100).round_sig_figs(15).round(12)) + "%"
        case Meaning.CODE:
            return _as_conditional_code(value, code)
        case Meaning.DATE:
            # A time with no date falls on day 0.
            is_time = value.is_between(0, 1, closed="left")
            return pl.when(is_time).then(_clock(value, elapsed=False)).otherwise(as_date(value))
        case Meaning.TIME_OF_DAY | Meaning.DURATION as kind:
            return _clock(value, elapsed=kind is Meaning.DURATION)
    return pl.lit(None, pl.String)


def as_date(days: pl.Expr) -> pl.Expr:
    """Spell day numbers as ISO dates, with the time of day unless it is midnight."""
    days = pl.when(days.is_between(*_DAY_RANGE, closed="left")).then(days)
    before_leap_day = days.is_between(0, FIRST_SURE_DAY - 1, closed="left")
    millis = ((days + before_leap_day.cast(pl.Int8)) * _MILLIS_A_DAY).round().cast(pl.Int64)
    moments = pl.lit(EPOCH, pl.Datetime("ms")) + millis.cast(pl.Duration("ms"))
    return moments.dt.to_string("%Y-%m-%d %H:%M:%S%.f").str.strip_suffix(" 00:00:00")


def _as_conditional_code(value: pl.Expr, code: str) -> pl.Expr:
    """Spell codes whose format may choose a section by size, as [<=9999]0000;00-000 does."""
    first, _, rest = code.partition(";")
    text = pl.when(value >= 0, value % 1 == 0).then(_as_code(value, first))
    if not (condition := _CONDITION.search(first)):
        return text
    holds = getattr(operator, _COMPARE[condition[1]])(value, float(condition[2]))
    return pl.when(holds).then(text).otherwise(as_shown(value, rest))


def _as_code(value: pl.Expr, section: str) -> pl.Expr:
    """Deal the digits out to the places, from the right. The first place takes all that is left."""
    tokens = re.findall(f"({_LITERAL})|{_BRACKETS}|([0#]+)|(.)", section)
    places = "".join(run for _, run, _ in tokens)
    digits = value.cast(pl.Int64).cast(pl.String).str.zfill(len(places.lstrip("#")))
    parts, left = [], len(places)
    for literal, run, sign in tokens:
        if not run:
            parts.append(pl.lit(literal.strip('"').removeprefix("\\") + sign))
            continue
        remaining = digits if left == len(places) else digits.str.tail(left)
        left -= len(run)
        parts.append(remaining.str.head(-left) if left else remaining)
    return pl.concat_str(parts)


def spelled(numbers: pl.Expr) -> pl.Expr:
    """Spell stored numbers so that their point cannot be taken to mark thousands."""
    text = numbers.cast(pl.String).str.strip_suffix(".0")
    return text.str.replace(r"^(-?[1-9]\d{0,2}\.\d{3})$", "${1}0")


def _clock(days: pl.Expr, *, elapsed: bool) -> pl.Expr:
    millis = (days * _MILLIS_A_DAY).round()
    sign = pl.when((millis < 0) & elapsed).then(pl.lit("-")).otherwise(pl.lit(""))
    whole = (millis.abs() if elapsed else millis % _MILLIS_A_DAY).cast(pl.Int64, strict=False)
    hours = (whole // 3_600_000).cast(pl.String).str.zfill(2)
    return sign + hours + (whole % 3_600_000 * 10**6).cast(pl.Time).dt.to_string(":%M:%S%.f")
