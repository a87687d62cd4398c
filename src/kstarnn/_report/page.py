"""Lay out the results of an evaluation as an HTML page."""

from functools import partial
from xml.etree.ElementTree import Element

from kstarnn import __version__
from kstarnn._columns.messages import count, quote
from kstarnn._explanations.elements import as_html, notebook_fragment
from kstarnn._report import charts, ranking, segments, timeline, wording
from kstarnn._report.answer import TOP_SHARE, all_warnings, answer
from kstarnn._report.explanation import explanations_section
from kstarnn._report.figures import METRIC_NAMES, figure, metric_text
from kstarnn._report.markup import clip, document_head, section, table, tag
from kstarnn._workflow.evaluation.results import EvaluationResults, ModelDetails

_MAX_COLUMNS = 12
# The numbers of neighbours are worth a histogram if the greatest is this many times the least.
_VARIED_NEIGHBORS = 1.5


def render(results: EvaluationResults, details: ModelDetails) -> str:
    """Return the whole report as an HTML document."""
    title = f"Predicting {results.target} from {results.source}"
    head = document_head(title, "style.css")
    main = tag(
        "main",
        tag("header", tag("h1", title), tag("p", results.method)),
        tag("section", *(tag("p", sentence) for sentence in answer(results)), class_="wide answer"),
        _warnings(results),
        timeline.as_section(results),
        *_paired(ranking.sections(results) + _predictions(results) + [_importance(details)]),
        *(segments.as_section(results, column) for column in results.segments),
        _comparison(results),
        _coverage(results),
        _model(results),
        _suspects(results, details),
        explanations_section(details.explanations, results.target, details.names[:_MAX_COLUMNS]),
        tag("footer", f"Made by kstarnn {__version__}. This page contains rows of the table."),
    )
    page = tag("html", head, tag("body", main), lang="en")
    return f"<!doctype html>\n{as_html(page)}\n"


def summary(results: EvaluationResults, warnings: list[str]) -> str:
    """Return a summary as an HTML fragment. It has no styles, which would affect the notebook."""
    parts = [
        tag("h4", f"Predicting {results.target}"),
        tag("ul", *(tag("li", sentence) for sentence in answer(results))),
        *(tag("p", tag("strong", "Warning: "), text) for text in warnings),
        table(*wording.score_table(results)),
        tag("p", " ".join([results.method, *wording.verdict(results)])),
        tag("p", tag("small", " ".join(wording.score_notes(results)))),
    ]
    if rare_event := results.rare_event:
        note = tag("small", ranking.threshold_note(rare_event))
        parts += [table(*ranking.threshold_table(rare_event)), tag("p", note)]
    elif results.recall:
        parts.append(table(*wording.recall_table(results)))
    parts.append(tag("p", wording.coverage(results)))
    for column in results.segments:
        parts += [tag("p", segments.findings(results, column)), segments.as_table(results, column)]
        parts.append(tag("p", tag("small", segments.legend(results, column))))
    return notebook_fragment(*parts)


def _paired(sections: list[Element]) -> list[Element]:
    """Widen the last of an odd number of half-width sections, so that it leaves no gap."""
    if len(sections) % 2:
        sections[-1].set("class", "wide")
    return sections


def _warnings(results: EvaluationResults) -> Element | None:
    items = [tag("li", text) for text in all_warnings(results)]
    title = tag("h2", "Warnings" if len(items) > 1 else "Warning")
    return tag("section", title, tag("ul", *items), class_="wide warnings") if items else None


def _comparison(results: EvaluationResults) -> Element:
    metric = results.main_metric
    if rare_event := results.rare_event:
        values = {name: gains.captured_by(TOP_SHARE) for name, gains in rare_event.gains.items()}
        bars = charts.bars(values, "{:.0%}".format, results.our_name)
        meaning = (
            f"The bars show the share of the {quote(rare_event.label)} rows that each model puts "
            f"in its top {TOP_SHARE:.0%}, so longer is better."
        )
    else:
        metric = "error_rate" if results.task == "classification" else metric
        values = {name: scores[metric] for name, scores in results.scores.items()}
        bars = charts.bars(values, partial(metric_text, metric), results.our_name)
        meaning = f"The bars show the {METRIC_NAMES[metric]}, so shorter is better."
    return section(
        "Comparison",
        " ".join([meaning, *wording.verdict(results)]),
        tag("div", bars, table(*wording.score_table(results), "figures"), class_="pair"),
        tag("p", " ".join(wording.score_notes(results)), class_="note"),
        wide=True,
    )


def _predictions(results: EvaluationResults) -> list[Element]:
    if results.count_gains:
        return [
            section(
                "Predicted against actual",
                "Single counts are mostly chance, so the rows are put in ten bins by their "
                "prediction, and averaged. Accurate predictions lie on the dashed line.",
                charts.binned_means(results.actual, results.predicted, results.scoring),
            )
        ]
    if not (curve := results.reliability):
        return [
            section(
                "Predicted against actual",
                "Each dot is a row (2,000 at most). A perfect prediction lies on the dashed line.",
                charts.scatter(results.actual, results.predicted),
            )
        ]
    what = "the predicted class" if curve.label is None else quote(curve.label, 40)
    return [
        section(
            "Confusion matrix",
            "Rows on the diagonal were predicted correctly. Recall is the share of a class's rows "
            "that were given that class, and precision is how often giving it was right.",
            charts.confusion(results.actual, results.predicted),
            table(*wording.recall_table(results), "figures below"),
        ),
        section(
            "Calibration",
            f"Rows are binned by the probability given to {what}. Probabilities that can be taken "
            "at face value lie on the dashed line.",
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
        tag(
            "div",
            charts.coverage_curve(results.coverage),
            table(["asked for", "covered", f"mean {size}"], rows, "figures"),
            class_="charts",
        ),
        wide=True,
    )


def _importance(details: ModelDetails) -> Element:
    if not details.importance:
        return section("Column importance", "With --plain, every column counts the same.")
    shown = dict(list(details.importance.items())[:_MAX_COLUMNS])
    n_hidden = len(details.importance) - len(shown)
    hidden_share = 1 - sum(shown.values())
    bars: dict[str, float] = {}
    for name, share in shown.items():
        parts = details.date_shares.get(name, {})
        bars |= {f"{clip(name)}: {part}": share * x for part, x in parts.items()} or {name: share}
    dates = any(map(details.date_shares.get, shown))
    return section(
        "Column importance",
        "Each column's share of the change in prediction when it is shuffled."
        + ' A date\'s share is split into its parts; "other" is what no regular pattern explains.'
        * dates
        + (
            f" Not shown: {count(n_hidden, 'column')}, with {hidden_share:z.0%}."
            if n_hidden
            else ""
        ),
        charts.bars(bars, "{:.0%}".format),
    )


def _model(results: EvaluationResults) -> Element:
    k = results.neighbors
    return section(
        "The data and the model",
        " ".join(results.overview),
        tag("p", wording.neighbor_counts(results)),
        charts.histogram(k, "neighbours") if k.max() > _VARIED_NEIGHBORS * k.min() else None,
        wide=True,
    )


def _suspects(results: EvaluationResults, details: ModelDetails) -> Element:
    if not details.suspects:
        return section("Suspect rows", "No training row's neighbours contradict it.", wide=True)
    names = [name for name in details.names if name != results.id][:_MAX_COLUMNS]
    rows = (
        [
            row.name,
            row.cells[results.target],
            figure(row.expected) if results.task == "regression" else str(row.expected),
            *(row.cells[name] for name in names),
        ]
        for row in details.suspects
    )
    return section(
        "Suspect rows",
        "The training rows that their neighbours contradict most. Check them for mistakes.",
        table([results.id or "row", results.target, "expected", *names], rows),
        wide=True,
    )
