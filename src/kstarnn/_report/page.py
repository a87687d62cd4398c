"""Lay out the results of an evaluation as an HTML page."""

from functools import partial
from importlib import resources
from xml.etree.ElementTree import Element, tostring

from kstarnn import __version__
from kstarnn._columns.messages import count
from kstarnn._report import charts, wording
from kstarnn._report.explanation import explanations_section
from kstarnn._report.figures import figure, metric_text
from kstarnn._report.leakage import describe
from kstarnn._report.markup import clip, section, table, tag
from kstarnn._workflow.evaluation.results import EvaluationResults, ModelDetails

_MAX_COLUMNS = 12
# In case escaping ever fails, this tells the browser to run nothing and to fetch nothing.
_CONTENT_SECURITY_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def render(results: EvaluationResults, details: ModelDetails) -> str:
    """Return the whole report as an HTML document."""
    title = f"Predicting {results.target} from {results.source}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_CONTENT_SECURITY_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", resources.files(__package__).joinpath("style.css").read_text("utf-8")),
    )
    main = tag(
        "main",
        tag("header", tag("h1", title), tag("p", " ".join([*results.overview, results.method]))),
        _warnings(results),
        _comparison(results),
        _predictions(results),
        *_classes(results),
        _coverage(results),
        _importance(details),
        _neighbors(results),
        _suspects(results, details),
        explanations_section(details.explanations, results.target, details.names[:_MAX_COLUMNS]),
        tag("footer", f"Made by kstarnn {__version__}. This page contains rows of the table."),
    )
    page = tag("html", head, tag("body", main), lang="en")
    return f"<!doctype html>\n{tostring(page, encoding='unicode', method='html')}\n"


def summary(results: EvaluationResults, warnings: list[str]) -> str:
    """Return a summary as an HTML fragment. It has no styles, which would affect the notebook."""
    header, rows = wording.score_table(results)
    parts = [
        *(tag("p", tag("strong", "Warning: "), text) for text in warnings),
        tag("p", f"Predicting {results.target}. {results.method}"),
        table(header, rows),
        tag("p", " ".join(wording.verdict(results))),
        table(*wording.recall_table(results)) if results.recall else None,
        tag("p", wording.coverage(results)),
    ]
    # These classes stop a notebook from typesetting text between two dollar signs as mathematics.
    fragment = tag("div", *parts, class_="tex2jax_ignore mathjax_ignore")
    return tostring(fragment, encoding="unicode", method="html")


def _warnings(results: EvaluationResults) -> Element | None:
    items = [tag("li", describe(problem)) for problem in results.problems]
    title = tag("h2", "Warnings" if len(items) > 1 else "Warning")
    return tag("section", title, tag("ul", *items), class_="wide warnings") if items else None


def _comparison(results: EvaluationResults) -> Element:
    our_name = next(iter(results.scores))
    metrics = list(results.scores[our_name])
    errors = {name: scores[metrics[0]] for name, scores in results.scores.items()}
    return section(
        "Comparison",
        " ".join(["Shorter bars are better.", *wording.verdict(results)]),
        tag(
            "div",
            charts.bars(errors, partial(metric_text, metrics[0]), our_name),
            table(*wording.score_table(results), "figures"),
            class_="pair",
        ),
        wide=True,
    )


def _predictions(results: EvaluationResults) -> Element:
    if results.task == "classification":
        return section(
            "Confusion matrix",
            "Rows on the diagonal were predicted correctly.",
            charts.confusion(results.actual, results.predicted),
        )
    return section(
        "Predicted against actual",
        "Each dot is a row (2,000 at most). A perfect prediction lies on the dashed line.",
        charts.scatter(results.actual, results.predicted),
    )


def _classes(results: EvaluationResults) -> list[Element]:
    if not (curve := results.reliability):
        return []
    what = "the predicted class" if curve.label is None else clip(curve.label)
    return [
        section(
            "Recall",
            "The share of each class's rows that were given that class.",
            table(*wording.recall_table(results), "figures"),
        ),
        section(
            "Calibration",
            f"Rows are binned by the probability given to {what}. Well-calibrated probabilities "
            "lie on the dashed line.",
            charts.calibration_curve(curve),
        ),
    ]


def _coverage(results: EvaluationResults) -> Element:
    what, size = ("intervals", "width") if results.task == "regression" else ("sets", "classes")
    rows = (
        [f"{100 * point.confidence:g}%", f"{point.covered:.1%}", figure(point.size, 3)]
        for point in results.coverage
    )
    return section(
        "Coverage",
        f"How often the {what} held the true value. Points on or above the dashed line "
        "reach the requested confidence.",
        charts.coverage_curve(results.coverage),
        table(["asked for", "covered", f"mean {size}"], rows, "figures"),
    )


def _importance(details: ModelDetails) -> Element:
    if not details.importance:
        return section("Column importance", "With --plain, every column counts the same.")
    shown = dict(list(details.importance.items())[:_MAX_COLUMNS])
    n_hidden = len(details.importance) - len(shown)
    hidden_share = 1 - sum(shown.values())
    return section(
        "Column importance",
        "Each column's share of the change in prediction when it is shuffled."
        + (
            f" Not shown: {count(n_hidden, 'column')}, with {hidden_share:z.0%}."
            if n_hidden
            else ""
        ),
        charts.bars(shown, "{:.0%}".format),
    )


def _neighbors(results: EvaluationResults) -> Element:
    return section(
        "Neighbours",
        wording.neighbor_counts(results),
        charts.histogram(results.neighbors, "neighbours"),
    )


def _suspects(results: EvaluationResults, details: ModelDetails) -> Element:
    if not details.suspects:
        return section("Suspect rows", "No training row's neighbours contradict it.", wide=True)
    names = details.names[:_MAX_COLUMNS]
    rows = (
        [
            f"line {row.line}",
            row.cells[results.target],
            figure(row.expected) if results.task == "regression" else str(row.expected),
            *(row.cells[name] for name in names),
        ]
        for row in details.suspects
    )
    return section(
        "Suspect rows",
        "The training rows that their neighbours contradict most. Check them for mistakes.",
        table(["row", results.target, "neighbours say", *names], rows),
        wide=True,
    )
