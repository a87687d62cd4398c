"""Show how well the model ranks rows: gains, precision and recall, and a table of thresholds."""

import math
from xml.etree.ElementTree import Element

import numpy as np

from kstarnn._columns.messages import quote
from kstarnn._report.answer import TOP_SHARE
from kstarnn._report.axes import Axis, Plot
from kstarnn._report.figures import figure, percent
from kstarnn._report.markup import Grid, section, table, tag
from kstarnn._workflow.evaluation.ranking import Gains, OperatingPoint
from kstarnn._workflow.evaluation.results import EvaluationResults, PositiveClass

# A curve is drawn through this many points, however many rows there are.
_N_POINTS = 200
_IN_USE = " (in use)"


def sections(results: EvaluationResults) -> list[Element]:
    """Return the page's sections for a positive class or for counts. Other tasks have none."""
    if results.count_gains:
        unit = quote(results.exposure, 20) if results.exposure else "rows"
        return [
            _gains_section(results.count_gains, unit, f"the total of {quote(results.target, 20)}")
        ]
    if not (positive := results.positive):
        return []
    thresholds = table(*threshold_table(positive), "figures")
    for row in thresholds.iter("tr"):
        if (row[0].text or "").endswith(_IN_USE):
            row.set("class", "chosen")
    return [
        _gains_section(positive.our_gains, "rows", f"the {quote(positive.label, 20)} rows"),
        _precision_section(positive),
        section("Choosing a threshold", threshold_note(positive), thresholds),
    ]


def threshold_table(positive: PositiveClass) -> Grid:
    """Return the outcome of several thresholds, among them the rule in use, strictest first."""
    in_use = positive.in_use
    others = [
        point
        for point in positive.thresholds
        if not math.isclose(point.threshold or 0, in_use.threshold or 0, rel_tol=0.05)
    ]
    points = sorted([in_use, *others], key=lambda x: (x.flagged, -(x.threshold or 1)))

    def row(point: OperatingPoint) -> list[str]:
        name = "most probable" if point.threshold is None else f"{point.threshold:.3g}"
        shares = (point.flagged, point.precision, point.recall)
        return [
            name + _IN_USE * (point is in_use),
            *("" if math.isnan(share) else f"{share:.1%}" for share in shares),
            *([] if point.cost is None else [figure(point.cost, 3)]),
        ]

    cost = [] if in_use.cost is None else ["cost"]
    return ["threshold", "flagged", "precision", "recall", *cost], list(map(row, points))


def threshold_note(positive: PositiveClass) -> str:
    label = quote(positive.label)
    return (
        f"A row is flagged if its probability of {label} reaches the threshold. Precision is the "
        f"share of flagged rows that are {label}, and recall is the share of {label} rows that "
        "are flagged. Set the threshold with --threshold or --miss-cost."
    )


def _gains_section(gains: Gains, unit: str, outcome: str) -> Element:
    percents = "{:.0%}".format
    plot = Plot(
        Axis(f"share of {unit}, highest prediction first", 0, 1, percents),
        Axis(f"share of {outcome}", 0, 1, percents),
    )
    shares = np.linspace(0, 1, _N_POINTS + 1)
    top, half = gains.captured_by([TOP_SHARE, 0.5])
    return section(
        "Gains",
        f"Going down the ranking, the first {TOP_SHARE:.0%} of {unit} gives {percent(top)} of "
        f"{outcome} (the dot), and the first half gives {percent(half)}. A random order would "
        "follow the dashed line.",
        plot.draw(
            plot.diagonal(), plot.line(shares, gains.captured_by(shares)), plot.dot(TOP_SHARE, top)
        ),
    )


def _precision_section(positive: PositiveClass) -> Element:
    gains = positive.our_gains
    percents = "{:.0%}".format
    points = np.unique(np.searchsorted(gains.captured, np.arange(1, _N_POINTS + 1) / _N_POINTS))
    precision = gains.precision[points]
    in_use = positive.in_use
    highest = max(precision.max(), in_use.precision if in_use.flagged else 0)
    plot = Plot(
        Axis("recall", 0, 1, percents),
        Axis("precision", 0, min(1, 1.1 * highest), percents),
    )
    marks = [
        plot.line([0, 1], [gains.mean] * 2, "ideal"),
        plot.line(gains.captured[points], precision),
    ]
    dot = ""
    if in_use.flagged:
        marks.append(plot.dot(in_use.recall, in_use.precision))
        dot = " The dot is the rule in use."
    return section(
        "Precision and recall",
        f"Finding more of the {quote(positive.label)} rows takes more false alarms. The average "
        f"precision is {percent(gains.average_precision)}, against {percent(gains.mean)} at random "
        f"(dashed).{dot}",
        plot.draw(tag("g", *marks)),
    )
