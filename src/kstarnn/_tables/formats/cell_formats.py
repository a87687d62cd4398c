"""The number formats that change what a cell means: percentages, clocks and padded codes."""

import re
from xml.etree import ElementTree

import polars as pl

# Loose on purpose. It only spares a plain workbook the import of openpyxl.
_MAY_TELL = re.compile(
    rb"""numFmtId=.(?:9|10|1[89]|2[01]|4[5-7])\b|formatCode=[^>]*(?:%|:|\[h|(?<![.0])00)"""
)
_DECORATION = re.compile(r'"[^"]*"|\[(?![hms]+\])[^\]]*\]|[_*].|\\%|\\|AM/PM')
_PADDED = re.compile(r"0[-0 ]*0")
_MILLIS_A_DAY = 86_400_000


def telling_formats(styles: bytes) -> dict[int, str]:
    """Return the format of each such cell style, without its colors and literal text."""
    if not _MAY_TELL.search(styles):
        return {}
    from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

    sheet = ElementTree.fromstring(styles)
    codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
    for custom in sheet.iterfind("{*}numFmts/{*}numFmt"):
        codes[custom.get("numFmtId", "")] = custom.get("formatCode", "")
    found = {}
    for at, style in enumerate(sheet.iterfind("{*}cellXfs/{*}xf")):
        code = codes.get(style.get("numFmtId", ""), "")
        bare = _DECORATION.sub("", code).split(";")[0].lower()
        is_clock = is_date_format(code) and re.search("[hs]", bare) and not re.search("[dy]", bare)
        if is_clock or "%" in bare or _PADDED.fullmatch(bare):
            found[at] = bare
    return found


def as_shown(value: pl.Expr, code: str) -> pl.Expr:
    """Spell numbers as the format shows them, but with every digit. Null leaves one as it is."""
    if "%" in code:
        percent = (value * 100).round_sig_figs(15).round(12)
        return spelled(percent) + "%"
    if not _PADDED.fullmatch(code):
        return _clock((value * _MILLIS_A_DAY).round(), elapsed="[" in code)
    digits = value.cast(pl.Int64).cast(pl.String).str.zfill(code.count("0"))
    groups = re.findall("0+", code)
    pattern = r"^(\d+)" + "".join(rf"(\d{{{len(group)}}})" for group in groups[1:]) + "$"
    numbers = iter(range(1, len(groups) + 1))
    layout = re.sub("0+", lambda _: f"${{{next(numbers)}}}", code)
    return pl.when(value >= 0, value % 1 == 0).then(digits.str.replace(pattern, layout))


def spelled(numbers: pl.Expr) -> pl.Expr:
    """Spell stored numbers so that their point cannot be taken to mark thousands."""
    text = numbers.cast(pl.String).str.strip_suffix(".0")
    return text.str.replace(r"^(-?[1-9]\d{0,2}\.\d{3})$", "${1}0")


def _clock(millis: pl.Expr, *, elapsed: bool) -> pl.Expr:
    sign = pl.when((millis < 0) & elapsed).then(pl.lit("-")).otherwise(pl.lit(""))
    whole = (millis.abs() if elapsed else millis % _MILLIS_A_DAY).cast(pl.Int64, strict=False)
    hours = (whole // 3_600_000).cast(pl.String).str.zfill(2)
    return sign + hours + (whole % 3_600_000 * 10**6).cast(pl.Time).dt.to_string(":%M:%S%.f")
