"""An explained prediction in words, for the terminal and the page."""

from xml.etree.ElementTree import Element

from kstarnn._report.figures import figure
from kstarnn._report.markup import section, table, tag
from kstarnn._workflow.explanation import Explanation


def headline(found: Explanation) -> str:
    answer, sure = found.answer, f"{100 * found.confidence:g}%"
    if "probability" in answer:
        text = f"{answer['prediction']}, with probability {answer['probability']:.2f}"
        text += f" ({sure} set: {answer['set'].replace('|', ' | ')})"
    else:
        text = figure(answer["prediction"], 5)
        text += f" ({sure} interval: {figure(answer['lower'], 5)}"
        text += f" to {figure(answer['upper'], 5)})"
    unfamiliar = " It is unlike the training rows." if answer.get("unfamiliar") else ""
    return f"Prediction for line {found.line}: {text}.{unfamiliar}"


def support_table(
    found: Explanation, target: str, names: list[str]
) -> tuple[list[str], list[list[str]]]:
    """Lay out the query above its supporting rows, with the columns in `names`."""
    query = [
        "this row",
        "",
        found.cells.get(target, ""),
        *(found.cells.get(n, "") for n in names),
    ]
    rows = [
        [
            str(row.row) if row.line is None else f"line {row.line}",
            f"{row.weight:.3f}",
            row.cells.get(target, str(row.target)),
            *(row.cells.get(name, "") for name in names),
        ]
        for row in found.support
    ]
    return ["row", "weight", target, *names], [query, *rows]


def remainder(found: Explanation) -> str:
    if not found.other_rows:
        return "The weights add up to 1."
    rows = "1 more row has" if found.other_rows == 1 else f"{found.other_rows:,} more rows have"
    return f"{rows} the remaining weight, {found.other_weight:.3f}."


def explanations_section(explanations: list[Explanation], target: str, names: list[str]) -> Element:
    parts = []
    for explanation in explanations:
        header, rows = support_table(explanation, target, names)
        parts += [tag("h3", headline(explanation)), table(header, rows, "explained")]
        parts.append(tag("p", remainder(explanation)))
    return section(
        "Explained predictions",
        "A prediction is a weighted sum of training rows' targets. These rows were held out: one "
        "that was predicted well, a typical one, and the worst.",
        *parts,
        wide=True,
    )
