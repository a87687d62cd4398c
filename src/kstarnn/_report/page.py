"""Lay out an evaluation as a page."""

from functools import partial
from importlib import resources
from xml.etree.ElementTree import Element, tostring

from kstarnn import __version__
from kstarnn._columns.messages import count
from kstarnn._report import charts, wording
from kstarnn._report.explanation import explanations_section
from kstarnn._report.figures import figure, metric_text
from kstarnn._report.markup import clip, section, table, tag
from kstarnn._report.traps import describe
from kstarnn._workflow.evaluation.findings import Findings, ModelDetails

_MAX_COLUMNS = 12
# A second guard behind the escaping: the browser is told to run and to fetch nothing.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def render(found: Findings, details: ModelDetails) -> str:
    title = f"Predicting {found.target} from {found.source}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", resources.files(__package__).joinpath("style.css").read_text("utf-8")),
    )
    main = tag(
        "main",
        tag("header", tag("h1", title), tag("p", " ".join([*found.overview, found.method]))),
        _warnings(found),
        _comparison(found),
        _predictions(found),
        *_classes(found),
        _coverage(found),
        _importance(details),
        _neighbors(found),
        _suspects(found, details),
        explanations_section(details.explanations, found.target, details.names[:_MAX_COLUMNS]),
        tag("footer", f"Made by kstarnn {__version__}. This page contains rows of the table."),
    )
    page = tag("html", head, tag("body", main), lang="en")
    return f"<!doctype html>\n{tostring(page, encoding='unicode', method='html')}\n"


def summary(found: Findings, warnings: list[str]) -> str:
    """Return the gist as a fragment with no styles, which would spill into a notebook's page."""
    header, rows = wording.score_table(found)
    parts = [
        *(tag("p", tag("strong", "Warning: "), text) for text in warnings),
        tag("p", f"Predicting {found.target}. {found.method}"),
        table(header, rows),
        tag("p", " ".join(wording.verdict(found))),
        table(*wording.recall_table(found)) if found.recall else None,
        tag("p", wording.coverage(found)),
    ]
    # The classes keep a notebook from setting the text between two dollar signs as mathematics.
    fragment = tag("div", *parts, class_="tex2jax_ignore mathjax_ignore")
    return tostring(fragment, encoding="unicode", method="html")


def _warnings(found: Findings) -> Element | None:
    items = [tag("li", describe(trap)) for trap in found.traps]
    title = tag("h2", "Warnings" if len(items) > 1 else "Warning")
    return tag("section", title, tag("ul", *items), class_="wide warnings") if items else None


def _comparison(found: Findings) -> Element:
    ours = next(iter(found.scores))
    metrics = list(found.scores[ours])
    errors = {name: scores[metrics[0]] for name, scores in found.scores.items()}
    return section(
        "Comparison",
        " ".join(["Shorter bars are better.", *wording.verdict(found)]),
        tag(
            "div",
            charts.bars(errors, partial(metric_text, metrics[0]), ours),
            table(*wording.score_table(found), "figures"),
            class_="pair",
        ),
        wide=True,
    )


def _predictions(found: Findings) -> Element:
    if found.task == "classification":
        return section(
            "Confusion matrix",
            "Rows on the diagonal were predicted correctly.",
            charts.confusion(found.actual, found.predicted),
        )
    return section(
        "Predicted against actual",
        "Each dot is a row (2,000 at most). A perfect prediction lies on the dashed line.",
        charts.scatter(found.actual, found.predicted),
    )


def _classes(found: Findings) -> list[Element]:
    if not (curve := found.reliability):
        return []
    what = "the predicted class" if curve.label is None else clip(curve.label)
    return [
        section(
            "Recall",
            "The share of each class's rows that were given that class.",
            table(*wording.recall_table(found), "figures"),
        ),
        section(
            "Calibration",
            f"Rows in bins, by the probability given to {what}. On the dashed line, the "
            "probabilities can be taken at their word.",
            charts.calibration_curve(curve),
        ),
    ]


def _coverage(found: Findings) -> Element:
    what, size = ("intervals", "width") if found.task == "regression" else ("sets", "classes")
    rows = (
        [f"{100 * point.confidence:g}%", f"{point.covered:.1%}", figure(point.size, 3)]
        for point in found.coverage
    )
    return section(
        "Coverage",
        f"How often the {what} held the true value. On or above the dashed line, they keep "
        "their promise.",
        charts.coverage_curve(found.coverage),
        table(["asked for", "covered", f"mean {size}"], rows, "figures"),
    )


def _importance(details: ModelDetails) -> Element:
    if not details.importance:
        return section("Column importance", "With --plain, every column counts the same.")
    shown = dict(list(details.importance.items())[:_MAX_COLUMNS])
    rest, left = len(details.importance) - len(shown), 1 - sum(shown.values())
    return section(
        "Column importance",
        "Each column's share of the change in prediction when it is shuffled."
        + (f" Not shown: {count(rest, 'column')}, with {left:z.0%}." if rest else ""),
        charts.bars(shown, "{:.0%}".format),
    )


def _neighbors(found: Findings) -> Element:
    return section(
        "Neighbours",
        wording.k_spread(found),
        charts.histogram(found.neighbors, "neighbours"),
    )


def _suspects(found: Findings, details: ModelDetails) -> Element:
    if not details.suspects:
        return section("Suspect rows", "No training row's neighbours contradict it.", wide=True)
    names = details.names[:_MAX_COLUMNS]
    rows = (
        [
            f"line {row.line}",
            row.cells[found.target],
            figure(row.expected) if found.task == "regression" else str(row.expected),
            *(row.cells[name] for name in names),
        ]
        for row in details.suspects
    )
    return section(
        "Suspect rows",
        "The training rows that their neighbours contradict most. Check them for mistakes.",
        table(["row", found.target, "neighbours say", *names], rows),
        wide=True,
    )
