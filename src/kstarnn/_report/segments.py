"""Show the results for each level of a `--by` column, as text and as a section of the page."""

import math
from xml.etree.ElementTree import Element

from kstarnn._columns.messages import count, quote, some
from kstarnn._report.figures import figure
from kstarnn._report.markup import Grid, clip, scrolling, section, tag
from kstarnn._report.terminal import table_lines
from kstarnn._workflow.evaluation.results import EvaluationResults
from kstarnn._workflow.evaluation.segments import Segment

_MAX_SHOWN = 31
_MEASURES = ("error", "bias", "coverage")
_FINDINGS = {
    ("error", "higher"): "Errors are larger",
    ("error", "lower"): "Errors are smaller",
    ("bias", "higher"): "Predictions are too high",
    ("bias", "lower"): "Predictions are too low",
    ("coverage", "lower"): "Coverage is lower",
    ("coverage", "higher"): "Coverage is higher",
}


def as_lines(results: EvaluationResults, column: str) -> list[str]:
    header, rows = _table(results, column)
    return [
        findings(results, column),
        "",
        *table_lines(header, rows),
        "",
        legend(results, column),
    ]


def as_section(results: EvaluationResults, column: str) -> Element:
    note = tag("p", legend(results, column), class_="note")
    return section(
        f"By {clip(column)}",
        findings(results, column),
        as_table(results, column),
        note,
        wide=True,
    )


def as_table(results: EvaluationResults, column: str) -> Element:
    header, rows = _table(results, column)
    body = []
    for segment, row in zip(_shown(results.segments[column]), rows, strict=True):
        cells = (
            tag("td", tag("mark", cell) if name in segment.marked else clip(cell))
            for name, cell in zip(
                ("level", "rows", *_MEASURES, "actual", "predicted"), row, strict=True
            )
        )
        body.append(tag("tr", *cells))
    head = tag("tr", *(tag("th", clip(name), scope="col") for name in header))
    return scrolling(
        tag("table", tag("thead", head), tag("tbody", *body), class_="figures segments")
    )


def findings(results: EvaluationResults, column: str) -> str:
    """Return sentences that name the levels which differ beyond chance."""
    segments = results.segments[column]
    if not any(segment.tested for segment in segments):
        return f"No level of {quote(column)} has enough independent rows to test for a difference."
    sentences = []
    for (measure, direction), words in _FINDINGS.items():
        if levels := [quote(x.level, 30) for x in segments if x.marked.get(measure) == direction]:
            sentences.append(f"{words} for {some(levels, 4)}.")
    if not sentences:
        return f"No difference between the levels of {quote(column)} is beyond chance."
    return " ".join([f"Some differences by {quote(column)} are beyond chance.", *sentences])


def _shown(segments: list[Segment]) -> list[Segment]:
    """Keep the marked levels and then the largest, in their own order."""
    ranked = sorted(
        range(len(segments)), key=lambda at: (not segments[at].marked, -segments[at].rows)
    )
    return [segments[at] for at in sorted(ranked[:_MAX_SHOWN])]


def _table(results: EvaluationResults, column: str) -> Grid:
    is_regression = results.task == "regression"
    segments = _shown(results.segments[column])
    # All amounts get the same decimals, enough for three digits of the overall error.
    error = results.scores[results.our_name].get("mae", 0)
    decimals = 2 - math.floor(math.log10(error)) if 0 < error < math.inf else 3

    def text(segment: Segment, measure: str) -> str:
        value = getattr(segment, measure)
        sign = "+" * (measure == "bias")
        if math.isnan(value):
            return ""
        if measure == "coverage" or not is_regression:
            number = f"{value:{sign}z.1%}"
        elif -12 < decimals < 9:
            number = f"{value:{sign}z,.{max(decimals, 0)}f}"
        else:
            number = figure(value, 3)
        return "*" * (measure in segment.marked) + number

    measures = (*_MEASURES, "actual", "predicted")
    rows = [[x.level, f"{x.rows:,}", *(text(x, measure) for measure in measures)] for x in segments]
    return [column, "rows", "MAE" if is_regression else "error rate", *measures[1:]], rows


def legend(results: EvaluationResults, column: str) -> str:
    segments = results.segments[column]
    if results.task == "regression":
        means = (
            "MAE is the mean absolute error, and bias is the mean predicted less the mean actual."
        )
    elif (positive := results.scoring.decision.positive) is not None:
        means = f"Bias is the mean probability of {quote(positive)} less its actual share."
    else:
        means = "Bias is the mean probability of the predicted class less how often it is right."
    sentences = [
        means,
        "* marks an error or a coverage that differs from the other rows', or a bias that differs "
        "from 0, beyond chance (at the 5% level, corrected for the number of tests).",
    ]
    if n_untested := sum(not segment.tested for segment in segments):
        sentences.append(f"Too few independent rows to test: {count(n_untested, 'level')}.")
    if len(segments) > _MAX_SHOWN:
        hidden = count(len(segments) - _MAX_SHOWN, "more level")
        sentences.append(f"Not shown: {hidden}, which --json lists.")
    return " ".join(sentences)
