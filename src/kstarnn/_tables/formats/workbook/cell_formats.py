"""The number formats that change what a cell means: percentages, clocks and padded codes."""

import operator
import re
from collections.abc import Iterator

import polars as pl

_BRACKETS = r"\[(?![hms]+\])[^\]]*\]|[_*]."
_LITERAL = r'"[^"]*"|\\.'
_CONDITION = re.compile(r"\[([<>]=?|=)(\d+)\]")
_COMPARE = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "=": "eq"}
# Whole numbers that are padded with zeros, or parted as in a telephone number.
_CODE = re.compile(r"(?=.*(?:00|[0#]\)?[- ]+[0#]))[-0#() ]+")
_MILLIS_A_DAY = 86_400_000


def _bare(code: str) -> str:
    """Return a format's first section, without its colors and literal text."""
    code = re.sub(r"\\([-() ])", r"\1", code)
    return re.sub(f"{_LITERAL}|{_BRACKETS}|am/pm", "", code.lower()).split(";")[0].strip()


def telling(code: str) -> bool:
    bare = _bare(code)
    is_clock = re.search("[hs]", bare) and not re.search("[dyg]", bare)
    return bool(is_clock or "%" in bare or _CODE.fullmatch(bare))


def shown_cells(cells: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Give a `text` to cells that have a `value` and a telling `code`."""
    for (code,), alike in cells.filter(pl.col("value").abs() < 1e15).group_by("code"):
        yield alike.with_columns(text=as_shown(pl.col("value"), str(code))).drop_nulls("text")


def as_shown(value: pl.Expr, code: str) -> pl.Expr:
    """Spell numbers as the format shows them, but with every digit. Null leaves one as it is."""
    bare, (first, _, rest) = _bare(code), code.partition(";")
    if "%" in bare:
        return spelled((value * 100).round_sig_figs(15).round(12)) + "%"
    if not _CODE.fullmatch(bare):
        return _clock((value * _MILLIS_A_DAY).round(), elapsed="[" in bare)
    text = pl.when(value >= 0, value % 1 == 0).then(_as_code(value, first))
    if not (condition := _CONDITION.search(first)):
        return text
    holds = getattr(operator, _COMPARE[condition[1]])(value, float(condition[2]))
    return pl.when(holds).then(text).otherwise(as_shown(value, rest) if telling(rest) else None)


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
        own = digits if left == len(places) else digits.str.tail(left)
        left -= len(run)
        parts.append(own.str.head(-left) if left else own)
    return pl.concat_str(parts)


def spelled(numbers: pl.Expr) -> pl.Expr:
    """Spell stored numbers so that their point cannot be taken to mark thousands."""
    text = numbers.cast(pl.String).str.strip_suffix(".0")
    return text.str.replace(r"^(-?[1-9]\d{0,2}\.\d{3})$", "${1}0")


def _clock(millis: pl.Expr, *, elapsed: bool) -> pl.Expr:
    sign = pl.when((millis < 0) & elapsed).then(pl.lit("-")).otherwise(pl.lit(""))
    whole = (millis.abs() if elapsed else millis % _MILLIS_A_DAY).cast(pl.Int64, strict=False)
    hours = (whole // 3_600_000).cast(pl.String).str.zfill(2)
    return sign + hours + (whole % 3_600_000 * 10**6).cast(pl.Time).dt.to_string(":%M:%S%.f")
