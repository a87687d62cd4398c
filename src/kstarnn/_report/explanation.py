"""Describe an explained prediction in sentences and tables, for the terminal and the report."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

from kstarnn._columns.messages import count
from kstarnn._report.markup import clip, scrolling, section, table, tag
from kstarnn._report.rounding import PROBABILITY_DECIMALS, decimals_for, fixed, round_to_total
from kstarnn._workflow.appraisal import Appraisal
from kstarnn._workflow.explanation import Explanation

_MAX_EFFECTS = 8
# A column whose contribution is below this share of the largest is merged into "other columns".
_MIN_EFFECT_SHARE = 0.02
BLANK = "(blank)"
CAUTION = "These columns and rows show how the model reached its answer, not what causes it."


class EffectRow(NamedTuple):
    """One row of the table that leads from the average prediction to this prediction."""

    name: str
    cell: str
    text: str
    # The contribution divided by the largest absolute one. It is 0 in the first and last rows.
    share: float


class NeighborTable(NamedTuple):
    """A table of the query, its most heavily weighted training rows, the rest, and the total."""

    header: list[str]
    rows: list[list[str]]
    marked: set[tuple[int, int]]  # The row and column of each cell that differs from the query's.


def headline(explanation: Explanation | Appraisal, decimals: int) -> str:
    """Return a sentence with the prediction, and its interval or prediction set."""
    answer = explanation.answer
    confidence = f"{100 * explanation.confidence:g}%"
    text = fixed(answer.get("probability", answer["prediction"]), decimals)
    if "probability" in answer:
        text = f"{answer['prediction']}, with probability {text}"
        text += f" ({confidence} set: {answer['set'].replace('|', ' | ')})"
    else:
        ends = (fixed(answer[end], decimals) for end in ("lower", "upper"))
        text += f" ({confidence} interval: {' to '.join(ends)})"
    unfamiliar = " It is unlike the training rows." if answer.get("unfamiliar") else ""
    line = f"line {explanation.line}"
    row = f"{explanation.id} ({line})" if explanation.id else line
    return f"Prediction for {row}: {text}.{unfamiliar}"


def effects_title(explanation: Explanation, target: str) -> str:
    if "probability" in explanation.answer:
        return f"What moved the probability that {target} is {explanation.explained_class}:"
    return f"What moved the predicted {target}:"


def effects(explanation: Explanation) -> list[EffectRow]:
    return effect_rows(
        explanation.contributions,
        explanation.cells,
        explanation.base_value,
        _explained_value(explanation),
        _decimals(explanation),
    )


def effect_rows(
    contributions: dict[str, float],
    cells: dict[str, str],
    base_value: float,
    prediction: float,
    decimals: int,
) -> list[EffectRow]:
    """Return rows for the average, the largest contributions, the others, and the prediction."""
    names = list(contributions)
    values = list(contributions.values())
    shown = sum(abs(value) > _MIN_EFFECT_SHARE * abs(values[0]) for value in values[:_MAX_EFFECTS])
    lines = [(name, cells.get(name, "") or BLANK) for name in names]
    if len(names) - shown > 1:
        lines[shown:] = [(count(len(names) - shown, "other column"), "")]
        values[shown:] = [sum(values[shown:])]
    largest = max(map(abs, values)) or 1.0
    base = round(base_value, decimals)
    rounded = round_to_total(values, round(prediction, decimals) - base, decimals)
    steps = (
        EffectRow(*line, fixed(rounded_value, decimals, "+"), value / largest)
        for line, rounded_value, value in zip(lines, rounded, values, strict=True)
    )
    return [
        EffectRow("average prediction", "", fixed(base, decimals), 0.0),
        *steps,
        EffectRow("this prediction", "", fixed(prediction, decimals), 0.0),
    ]


def neighbors_title(explanation: Explanation) -> str:
    """Return a sentence that says how much of the weight the listed training rows carry."""
    shown = len(explanation.support)
    rows = len(explanation.support) + explanation.other_rows
    if not explanation.other_rows:
        return "The training rows behind it, which carry all the weight:"
    some, carry = ("heaviest", "carries") if shown == 1 else (f"{shown:,} heaviest", "carry")
    signed = f"{1 - explanation.other_weight:z.0%}"
    unsigned = f"{explanation.support_share:.0%}"
    unsigned_note = "" if signed == unsigned else f", or {unsigned} ignoring signs"
    return (
        f"The {some} of {rows:,} training rows {carry} {signed} of the weight{unsigned_note} "
        f"(effective k: {explanation.effective_k:,.0f}):"
    )


def neighbor_table(explanation: Explanation, target: str, names: list[str]) -> NeighborTable:
    """Lay out the query and its training rows, showing the columns in `names`."""
    decimals = _decimals(explanation)
    support = explanation.support
    weights = round_to_total([*(row.weight for row in support), explanation.other_weight], 1.0, 3)
    adds = round_to_total(
        [*(row.adds for row in support), explanation.other_adds],
        _explained_value(explanation),
        decimals,
    )
    sums = [(f"{w:.3f}", fixed(a, decimals)) for w, a in zip(weights, adds, strict=True)]
    rows = [["this row", "", explanation.cells.get(target, ""), ""]]
    rows[0] += [explanation.cells.get(name, "") for name in names]
    for row, (weight, added) in zip(support, sums, strict=False):
        label = (row.id or f"row {row.row}") if row.line is None else f"line {row.line}"
        cells = (row.cells.get(name, "") for name in names)
        rows.append([label, weight, row.cells.get(target, str(row.target)), added, *cells])
    blanks = [""] * len(names)
    if explanation.other_rows:
        rows.append([f"{explanation.other_rows:,} more", sums[-1][0], "", sums[-1][1], *blanks])
    rows.append(["total", "1.000", "", fixed(_explained_value(explanation), decimals), *blanks])
    header = ["row", "weight", target, "adds"]
    marked = {
        (place, column)
        for place, row in enumerate(support, 1)
        for column, name in enumerate(names, len(header))
        if name in row.differs
    }
    return NeighborTable([*header, *names], rows, marked)


def neighbors_note(explanation: Explanation, target: str) -> str:
    """Return a note that explains the "adds" column, and any negative weights."""
    text = f"A row adds its weight times its {target}."
    if exposure := explanation.exposure:
        text = (
            f"A row adds its weight times its {target} per {exposure}, times this row's {exposure}."
        )
    if "probability" in explanation.answer:
        text = f"A row adds its weight if its {target} is {explanation.explained_class}."
    if explanation.other_weight < 0 or any(row.weight < 0 for row in explanation.support):
        text += " Negative weights let a prediction extrapolate beyond its rows."
    return text


def ordered(explanation: Explanation, names: list[str]) -> list[str]:
    """Reorder the features among `names` by their contributions, leaving other names in place."""
    used = iter(explanation.contributions)
    return [next(used) if name in explanation.contributions else name for name in names]


def explanations_section(explanations: list[Explanation], target: str, names: list[str]) -> Element:
    parts = []
    for explanation in explanations:
        rows = neighbor_table(explanation, target, ordered(explanation, names))
        parts += [
            tag("h3", headline(explanation, _decimals(explanation))),
            tag("p", effects_title(explanation, target)),
        ]
        parts += [effects_table(effects(explanation)), tag("p", neighbors_title(explanation))]
        parts += [_neighbors_element(rows), tag("p", neighbors_note(explanation, target))]
    return section(
        "Explained predictions",
        "These rows were held out: one that was predicted well, a typical one, and the worst. "
        f"A training row's cell is marked where it differs from the held-out row's. {CAUTION}",
        *parts,
        wide=True,
    )


def effects_table(lines: list[EffectRow]) -> Element:
    rows = []
    for line in lines:
        bar = tag("i", style=f"width:{50 * abs(line.share):.1f}%", class_="down" * (line.share < 0))
        cells = (clip(line.name), clip(line.cell), line.text, bar)
        rows.append(tag("tr", *(tag("td", cell) for cell in cells)))
    return scrolling(tag("table", *rows, class_="effects"))


def _neighbors_element(neighbors: NeighborTable) -> Element:
    element = table(neighbors.header, neighbors.rows, "explained")
    rows = element.findall(".//tbody/tr")
    for row, column in neighbors.marked:
        rows[row][column].set("class", "differs")
    return element


def _explained_value(explanation: Explanation) -> float:
    """Return the number that is explained: the prediction, or its class's probability."""
    if explanation.explained_class not in (None, explanation.answer["prediction"]):
        return explanation.base_value + sum(explanation.contributions.values())
    return float(explanation.answer.get("probability", explanation.answer["prediction"]))


def _decimals(explanation: Explanation) -> int:
    if "probability" in explanation.answer:
        return PROBABILITY_DECIMALS
    return decimals_for(
        _explained_value(explanation), explanation.base_value, explanation.contributions.values()
    )
