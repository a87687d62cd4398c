"""An explained prediction in words and tables, for the terminal and the page."""

import math
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from kstarnn._columns.messages import count
from kstarnn._report.markup import clip, scrolling, section, table, tag
from kstarnn._workflow.explanation import Explanation

_MOST_EFFECTS = 8
_SLIGHT = 0.02  # A column that moved a prediction by less, as a share of the largest, is folded.
CAUTION = "Columns and rows show how the model reached its answer. Neither is a cause."


class SumLine(NamedTuple):
    """A line of the sum from the average to the prediction."""

    name: str
    cell: str
    amount: str
    share: float  # Of the largest in size, and signed. The first and last lines have 0.


class Similar(NamedTuple):
    """The query above its supporting rows, then the rest and the total."""

    header: list[str]
    rows: list[list[str]]
    marked: set[tuple[int, int]]  # The row and column of each cell that differs from the query's.


def headline(found: Explanation) -> str:
    answer, sure, decimals = found.answer, f"{100 * found.confidence:g}%", _decimals(found)
    text = _spell(_outcome(found), decimals)
    if "probability" in answer:
        text = f"{answer['prediction']}, with probability {text}"
        text += f" ({sure} set: {answer['set'].replace('|', ' | ')})"
    else:
        ends = (_spell(answer[end], decimals) for end in ("lower", "upper"))
        text += f" ({sure} interval: {' to '.join(ends)})"
    unfamiliar = " It is unlike the training rows." if answer.get("unfamiliar") else ""
    return f"Prediction for line {found.line}: {text}.{unfamiliar}"


def effects_title(found: Explanation, target: str) -> str:
    if "probability" in found.answer:
        return f"What moved the probability that {target} is {found.answer['prediction']}:"
    return f"What moved the predicted {target}:"


def effects(found: Explanation) -> list[SumLine]:
    """Return the average, the columns that moved it most, the others, and the prediction."""
    names, values = list(found.contributions), list(found.contributions.values())
    shown = sum(abs(value) > _SLIGHT * abs(values[0]) for value in values[:_MOST_EFFECTS])
    lines = [(name, found.cells.get(name, "") or "(blank)") for name in names]
    if len(names) - shown > 1:
        lines[shown:] = [(count(len(names) - shown, "other column"), "")]
        values[shown:] = [sum(values[shown:])]
    decimals, largest = _decimals(found), max(map(abs, values)) or 1.0
    base = round(found.base_value, decimals)
    rounded = _rounded(values, round(_outcome(found), decimals) - base, decimals)
    moves = (
        SumLine(*line, _spell(amount, decimals, "+"), value / largest)
        for line, amount, value in zip(lines, rounded, values, strict=True)
    )
    first = SumLine("average prediction", "", _spell(base, decimals), 0.0)
    return [first, *moves, SumLine("this prediction", "", _spell(_outcome(found), decimals), 0.0)]


def similar_title(found: Explanation) -> str:
    shown, rows = len(found.support), len(found.support) + found.other_rows
    if not found.other_rows:
        return "The training rows behind it, which carry all the weight:"
    some, carry = ("heaviest", "carries") if shown == 1 else (f"{shown:,} heaviest", "carry")
    signed, unsigned = f"{1 - found.other_weight:z.0%}", f"{found.support_share:.0%}"
    by_size = "" if signed == unsigned else f", or {unsigned} ignoring signs"
    return (
        f"The {some} of {rows:,} training rows {carry} {signed} of the weight{by_size} "
        f"(effective k: {found.effective_k:,.0f}):"
    )


def similar(found: Explanation, target: str, names: list[str]) -> Similar:
    """Lay out the rows with the columns in `names`."""
    decimals, support = _decimals(found), found.support
    weights = _rounded([*(row.weight for row in support), found.other_weight], 1.0, 3)
    adds = _rounded([*(row.adds for row in support), found.other_adds], _outcome(found), decimals)
    sums = [(f"{w:.3f}", _spell(a, decimals)) for w, a in zip(weights, adds, strict=True)]
    rows = [["this row", "", found.cells.get(target, ""), ""]]
    rows[0] += [found.cells.get(name, "") for name in names]
    for row, (weight, added) in zip(support, sums, strict=False):
        label = f"row {row.row}" if row.line is None else f"line {row.line}"
        cells = (row.cells.get(name, "") for name in names)
        rows.append([label, weight, row.cells.get(target, str(row.target)), added, *cells])
    blanks = [""] * len(names)
    if found.other_rows:
        rows.append([f"{found.other_rows:,} more", sums[-1][0], "", sums[-1][1], *blanks])
    rows.append(["total", "1.000", "", _spell(_outcome(found), decimals), *blanks])
    header = ["row", "weight", target, "adds"]
    marked = {
        (place, column)
        for place, row in enumerate(support, 1)
        for column, name in enumerate(names, len(header))
        if name in row.differs
    }
    return Similar([*header, *names], rows, marked)


def similar_note(found: Explanation, target: str) -> str:
    text = f"A row adds its weight times its {target}."
    if "probability" in found.answer:
        text = f"A row adds its weight if its {target} is {found.answer['prediction']}."
    if found.other_weight < 0 or any(row.weight < 0 for row in found.support):
        text += " Negative weights let a prediction reach beyond its rows."
    return text


def ordered(found: Explanation, names: list[str]) -> list[str]:
    """Put the model's columns among `names` in the order of their part in this prediction."""
    used = iter(found.contributions)
    return [next(used) if name in found.contributions else name for name in names]


def explanations_section(explanations: list[Explanation], target: str, names: list[str]) -> Element:
    parts = []
    for found in explanations:
        rows = similar(found, target, ordered(found, names))
        parts += [tag("h3", headline(found)), tag("p", effects_title(found, target))]
        parts += [_effects_table(effects(found)), tag("p", similar_title(found))]
        parts += [_similar_table(rows), tag("p", similar_note(found, target))]
    return section(
        "Explained predictions",
        "These rows were held out: one that was predicted well, a typical one, and the worst. "
        f"A training row's cell is marked where it differs from theirs. {CAUTION}",
        *parts,
        wide=True,
    )


def _effects_table(lines: list[SumLine]) -> Element:
    rows = []
    for line in lines:
        bar = tag("i", style=f"width:{50 * abs(line.share):.1f}%", class_="down" * (line.share < 0))
        cells = (clip(line.name), clip(line.cell), line.amount, bar)
        rows.append(tag("tr", *(tag("td", cell) for cell in cells)))
    return scrolling(tag("table", *rows, class_="effects"))


def _similar_table(found: Similar) -> Element:
    whole = table(found.header, found.rows, "explained")
    rows = whole.findall(".//tbody/tr")
    for row, column in found.marked:
        rows[row][column].set("class", "differs")
    return whole


def _outcome(found: Explanation) -> float:
    return float(found.answer.get("probability", found.answer["prediction"]))


def _decimals(found: Explanation) -> int:
    """Return enough decimals for four digits of the prediction, and two of the largest move."""
    if "probability" in found.answer:
        return 3
    size = max(abs(_outcome(found)), abs(found.base_value))
    move = max(map(abs, found.contributions.values()))
    finest = min(size / 1000, move / 10 if move > 1e-9 * size else math.inf)
    return max(0, -math.floor(math.log10(finest))) if finest else 0


def _spell(value: float, decimals: int, sign: str = "") -> str:
    if decimals > 12 or abs(value) >= 1e15:
        return f"{value:{sign}.5g}"
    return f"{value:{sign}z,.{decimals}f}"


def _rounded(parts: list[float], total: float, decimals: int) -> list[float]:
    """Round `parts` so that they add up to the rounded `total`, moving the closest calls."""
    step = 10.0**-decimals
    exact = np.array(parts) / step
    steps = exact.round()
    lack = round(round(total, decimals) / step) - steps.sum()
    closest = np.argsort(np.sign(lack) * (steps - exact), kind="stable")
    steps[closest[: int(abs(lack))]] += np.sign(lack)
    return (steps * step).tolist()
