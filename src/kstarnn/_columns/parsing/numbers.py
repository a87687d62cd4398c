"""Numbers as people write them: 1,234.5, 1.234,5, $12, (40), 15 %, 3 kg, 1.2k, <0.3."""

import re

import numpy as np
import polars as pl

from kstarnn._columns.cells import NO_NUMBER, as_text, tidy
from kstarnn._columns.kinds import ColumnSpec

_CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|(?:USD|EUR|GBP|CHF|JPY|CNY|INR|SEK|NOK|DKK|PLN|Rs\.?|kr\.?))"
_MONEY = r"\p{Sc}|USD|EUR|GBP|CHF"
_UNIT = r"(?:%|‰|\p{Sc}|°\p{L}?|(?i:thousand|[mb]illion)s?|\p{L}{1,6}[23]?(?:/\p{L}{1,3}[23]?)?\.?)"
_PARTS = (
    rf"^(?<open>\()?(?<sign>[-+])? ?(?<before>{_CURRENCY})? ?(?<inner>[-+(])?"
    r"(?<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?<power>[eE][-+]?\d+)?"
    rf"(?<trailing>-)?(?<gap> )?(?<after>{_UNIT})?(?: ?(?<money>{_MONEY}))?(?<close>\))?$"
)
# Groups of three, or the Indian 12,34,567. A first group never starts with zero.
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0}' ]\d{{3}})+|[1-9]\d?(?:{0}\d\d)+{0}\d{{3}}"
# Each multiplier's power of ten. The ambiguous ones can also be units, such as meters or bytes.
MULTIPLIERS = {
    **dict.fromkeys(["k", "K", "thousand", "Thousand", "Tsd", "Tsd."], "e3"),
    **dict.fromkeys(["M", "mn", "Mn", "mln", "Mio", "Mio.", "million", "Million"], "e6"),
    **dict.fromkeys(["bn", "Bn", "Mrd", "Mrd.", "billion", "Billion"], "e9"),
    **{"тыс": "e3", "тыс.": "e3", "млн": "e6", "млрд": "e9", "lakh": "e5", "crore": "e7"},
    **{"万": "e4", "億": "e8", "亿": "e8"},
}
AMBIGUOUS_MULTIPLIERS = {"m": "e6", "MM": "e6", "b": "e9", "B": "e9", "T": "e12", "tn": "e12"}
# The sign of a censored value, which is known only to lie beyond a limit of detection.
CENSORED = "^ ?([<>]=?|[\u2264\u2265]) ?"
_LEFT_CENSORED = "^[<\u2264]"


def is_currency(unit: str) -> bool:
    return bool(re.search("[$\u00a2-\u00a5\u20a0-\u20c0]", unit))


def plain_numbers(cells: pl.Series) -> pl.Series | None:
    """Return the values if every cell is blank or an unformatted finite number.

    Otherwise return None. This has far less overhead per column than `read_numbers`, which matters
    in a wide table.
    """
    if cells.dtype != pl.String and not cells.dtype.is_numeric():
        return None
    values = cells.cast(pl.Float64, strict=False)
    return values if np.isfinite(values.to_numpy()).sum() == cells.count() else None


def proves_point(plain: pl.Series) -> bool:
    """Return whether some cell has a point that cannot be a thousands separator."""
    return plain.str.contains(r"\.(\d{0,2}|\d{4,})([eE]|$)|^[-+]?(0|\d{4,})?\.").any()


def read_numbers(cells: pl.Series, column: ColumnSpec) -> pl.DataFrame:
    """Parse the cells both with a decimal point and with a decimal comma.

    Returns four columns. `point` and `comma` hold the value under each decimal mark, or null.
    `unit` is the currency, percent sign or unit beside the number, and `filled` is false for a
    missing cell.
    """
    cell = pl.first()
    value = pl.first().cast(pl.Float64, strict=False)
    plain = pl.when(value.is_finite()).then(value)
    comma: pl.Expr = plain
    if cells.dtype.is_numeric():
        filled = value.is_not_nan().fill_null(False)
    else:
        cells = as_text(cells)
        filled = cell.is_not_null()
        grouped = cell.str.contains(r"^[-+]?[1-9]\d{0,2}\.\d{3}$")
        whole = ~cell.str.contains(".", literal=True)
        comma = pl.when(grouped).then((plain * 1000).round()).when(whole).then(plain)
    parsed = cells.to_frame().select(point=plain, comma=comma, unit=pl.lit(""), filled=filled)
    # Nearly all cells are plain numbers, so the slow regular expressions run only on the rest.
    formatted_rows = (parsed["filled"] & parsed["point"].is_null()).arg_true()
    if cells.dtype.is_numeric() or not len(formatted_rows):
        return parsed
    formatted = _read_formatted(tidy(cells[formatted_rows], NO_NUMBER), column)
    return pl.DataFrame([part.scatter(formatted_rows, formatted[part.name]) for part in parsed])


def split_numbers(text: pl.Series) -> pl.DataFrame:
    """Split tidy cells into signs, `digits`, and what stands `before` and `after` them."""
    text = text.str.replace_many({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
    return text.str.extract_groups(_PARTS).struct.unnest()


def _read_formatted(text: pl.Series, column: ColumnSpec) -> pl.DataFrame:
    """Parse tidy cells. A value below a positive limit is read as half of it, as is customary.

    Any other censored value is read as its limit.
    """
    if not (column.has_current_rules and text.str.contains(CENSORED).any()):
        return _read_uncensored(text, column)
    limits = _read_uncensored(text.str.replace(CENSORED, ""), column)
    value = pl.col("point", "comma")
    is_halved = pl.lit(text.str.contains(_LEFT_CENSORED)) & (value > 0)
    return limits.with_columns(value / (1 + is_halved.cast(pl.Int8)))


def _read_uncensored(text: pl.Series, column: ColumnSpec) -> pl.DataFrame:
    if column.legacy:
        parts = split_numbers(text)
    else:
        # Remove dashes that are not minus signs, as in the price "250,-" or in "3-bed".
        undashed = text.str.replace(r"(\d)(?:[.,][-\u2013]+|-(\p{L}))", "$1$2")
        parts = _multiplied(split_numbers(undashed), column)
    opened = pl.col("open").is_not_null() | pl.col("inner").eq_missing("(")
    minus = pl.any_horizontal(pl.col("sign", "inner", "trailing").eq_missing("-"))
    sign = pl.when(opened == pl.col("close").is_not_null()).then(
        pl.when(opened | minus).then(-1.0).otherwise(1.0)
    )
    return parts.select(
        point=sign * _value(decimal=".", thousands=","),
        comma=sign * _value(decimal=",", thousands="."),
        unit=pl.concat_str("before", "after", "money", ignore_nulls=True).str.to_lowercase(),
        filled=text.is_not_null(),
    )


def _multiplied(parts: pl.DataFrame, column: ColumnSpec) -> pl.DataFrame:
    """Replace each multiplier by an exponent, so that 1.2k is parsed exactly as 1.2e3."""
    allow_ambiguous = column.abbreviated or is_currency(column.unit)
    powers = MULTIPLIERS | (AMBIGUOUS_MULTIPLIERS if allow_ambiguous else {})
    powers = {word: power for word, power in powers.items() if word.lower() != column.unit}
    has_multiplier = pl.col("after").is_in(list(powers)) & pl.col("power").is_null()
    if not parts.select(has_multiplier.any()).item():
        return parts
    return parts.with_columns(
        power=pl.when(has_multiplier).then(pl.col("after").replace(powers)).otherwise("power"),
        after=pl.when(~has_multiplier).then("after"),
    )


def _value(decimal: str, thousands: str) -> pl.Expr:
    grouped = _GROUPED.format("\\." if thousands == "." else thousands)
    digits = pl.col("digits")
    valid = digits.str.contains(rf"^(?:\d*|{grouped})(?:[{decimal}]\d*)?$")
    plain = digits.str.replace_all(f"[{thousands}' ]", "").str.replace(",", ".", literal=True)
    value = pl.concat_str(plain, "power", ignore_nulls=True).cast(pl.Float64, strict=False)
    return pl.when(valid & value.is_finite()).then(value)
