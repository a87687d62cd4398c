"""Lay out appraisals as one HTML document, which prints a page for each."""

import math
import re
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element

from kstarnn import __version__
from kstarnn._columns.messages import count
from kstarnn._explanations.elements import as_html
from kstarnn._report.appraisal import AppraisalText, Cell, Grid, Line, class_text
from kstarnn._report.explanation import CAUTION, effects_table
from kstarnn._report.markup import Child, clip, document_head, scrolling, tag
from kstarnn._workflow.appraisal import Appraisal, Appraiser

MAX_COMPARABLES = 7
"""With more columns of comparables than this, the grid is too wide for portrait paper."""

_MAX_CLASSES = 4  # The most bars of probability.
_LARGE_TEXT = 11  # A prediction of more characters is set in a smaller font.
# In pixels on A4 paper: the grid without its first column, and what a cell loses at its sides.
_GRID_WIDTH = 580
_CELL_PADDING = 10
_DIGIT_WIDTH = 0.68  # Of a bold digit in a wide typeface, as a share of the font's size.
_MAX_TEXT = 200  # Characters of a cell. The page shows two lines of them, and the rest on hover.


def render(appraiser: Appraiser, appraisals: Iterable[Appraisal], source: str) -> Iterator[str]:
    """Yield the document in pieces, so that memory does not grow with the number of rows."""
    head = document_head(f"Predicted {appraiser.target} for {source}", "appraisal.css")
    yield f'<!doctype html>\n<html lang="en">{as_html(head)}<body>\n'
    for appraisal in appraisals:
        yield as_html(_sheet(AppraisalText(appraiser, appraisal), source)) + "\n"
    yield "</body></html>\n"


def _sheet(text: AppraisalText, source: str) -> Element:
    appraisal = text.appraisal
    place = f"Line {appraisal.line} of {source}"
    reasons = tag("section", tag("h2", text.effects_title()), effects_table(text.effects()))
    trained = count(text.appraiser.n_training_rows, "training row")
    return tag(
        "article",
        tag("header", tag("h1", appraisal.id or place), tag("p", place) if appraisal.id else None),
        tag("div", _answer(text), reasons, class_="top"),
        _comparables(text),
        tag("footer", f"{CAUTION} Made by kstarnn {__version__} from {trained}."),
    )


def _answer(text: AppraisalText) -> Element:
    appraisal = text.appraisal
    answer = appraisal.answer
    details: list[Child]
    if appraisal.label is None:
        prediction = text.amount(appraisal.value)
        interval = tag("p", f"{text.confidence} interval: ", tag("b", text.interval))
        details = [interval, _number_line(text)]
    else:
        prediction = class_text(answer["prediction"])
        classes = clip(answer["set"].replace("|", ", "), 80)
        details = [
            tag("p", text.probability()),
            _probabilities(text),
            tag("p", f"{text.confidence} set of classes: ", tag("b", classes)),
        ]
    cautions = [text.disagreement()]
    if answer["unfamiliar"]:
        cautions.append("This row is unlike the training rows, so the prediction is less sure.")
    return tag(
        "section",
        tag("h2", f"Predicted {text.appraiser.target}"),
        tag("p", prediction, class_="prediction" + " long" * (len(prediction) > _LARGE_TEXT)),
        *details,
        tag("p", text.second_opinion(), class_="opinion"),
        *(tag("p", caution, class_="caution") for caution in cautions if caution),
        class_="answer",
    )


def _number_line(text: AppraisalText) -> Element | None:
    """Draw the interval and the prediction, and below them each comparable as a dot."""
    appraisal = text.appraisal
    lower = appraisal.answer["lower"]
    upper = appraisal.answer["upper"]
    values = [lower, upper, appraisal.value, *(row.adjusted for row in appraisal.comparables)]
    if appraisal.second_opinion is not None:
        values.append(appraisal.second_opinion)
    least = min(values)
    span = max(values) - least
    if not 0 < span < math.inf:
        return None

    def x(value: float) -> float:
        return 76 + 164 * (value - least) / span

    marks = [
        tag("text", "model", x=0, y=15),
        tag("rect", x=x(lower), y=6, width=x(upper) - x(lower), height=10, rx=2, class_="range"),
        tag("rect", x=x(appraisal.value) - 1.5, y=2, width=3, height=18),
    ]
    if appraisal.second_opinion is not None:
        marks.append(tag("text", "comparables", x=0, y=38))
        marks += [
            tag("circle", cx=x(row.adjusted), cy=34, r=max(1.5, 10 * math.sqrt(row.weight)))
            for row in appraisal.comparables
        ]
        mean = x(appraisal.second_opinion)
        marks.append(tag("rect", x=mean - 1.5, y=25, width=3, height=18, class_="mean"))
    description = "The prediction in its interval, above the comparables and their weighted mean."
    return tag("svg", *marks, viewBox="0 0 250 46", role="img", aria_label=description)


def _probabilities(text: AppraisalText) -> Element:
    probabilities = text.appraisal.probabilities
    label = text.appraisal.label
    ranked = sorted(probabilities, key=lambda name: (name != label, -probabilities[name]))
    cells = []
    for name in ranked[:_MAX_CLASSES]:
        bar = tag("i", style=f"width:{probabilities[name]:.1%}", class_="other" * (name != label))
        cells += [tag("span", name), tag("div", bar), tag("span", text.amount(probabilities[name]))]
    return tag("div", *cells, class_="probabilities")


def _comparables(text: AppraisalText) -> Element | None:
    appraisal = text.appraisal
    if appraisal.second_opinion is None:
        return None
    grid = text.grid()
    header = tag("tr", tag("td"), *(tag("th", _text(name), scope="col") for name in grid.header))
    comparison = f"The model predicts {text.amount(appraisal.value)}." * text.is_independent
    mean = tag(
        "tr",
        tag("th", _text(grid.mean.name), scope="row"),
        tag("td", grid.mean.cells[0].text),
        tag("td", comparison, colspan=len(grid.header) - 1),
        class_="mean",
    )
    table = tag(
        "table",
        tag("thead", header),
        tag("tbody", _line(grid.targets, "targets"), *map(_line, grid.columns)),
        tag("tfoot", *map(_line, grid.totals), mean),
        class_="grid",
        style=f"--largest-font:{_largest_font(grid):.1f}px",
    )
    note = f"{text.grid_note()} Shaded cells differ from this row."
    return tag("section", tag("h2", text.grid_title()), scrolling(table), tag("p", note))


def _largest_font(grid: Grid) -> float:
    """Return the size of font, in pixels, at which the longest figure still fits its column."""
    figures = [cell.text for line in (*grid.totals, grid.mean) for cell in line.cells]
    figures += [cell.adjustment for line in grid.columns for cell in line.cells]
    room = _GRID_WIDTH / len(grid.header) - _CELL_PADDING
    return room / (_DIGIT_WIDTH * max(map(len, figures)))


def _line(line: Line, class_: str = "") -> Element:
    name = tag("th", _text(line.name), scope="row")
    return tag("tr", name, *map(_cell, line.cells), class_=class_)


def _cell(cell: Cell) -> Element:
    adjustment = None
    if cell.adjustment:
        adjustment = tag("b", cell.adjustment, class_="down" if "-" in cell.adjustment[0] else "up")
    return tag("td", _text(cell.text), adjustment, class_="differs" * cell.differs)


def _text(text: str) -> Element:
    """Let a name such as North_Ames wrap after its underscores."""
    text = clip(text, _MAX_TEXT)
    first, *pieces = re.split(r"(?<=_)(?=[^_])", text)
    children = [child for piece in pieces for child in (tag("wbr"), piece)]
    element = tag("span", first, *children)
    if len(text) > 12:
        element.set("title", text)
    return element
