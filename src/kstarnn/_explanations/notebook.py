"""How a fitted model and its contributions are displayed in a notebook.

The fragments carry no style sheet, which would affect the whole notebook, and they inherit its
colour of text, so that they suit a dark theme too.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from kstarnn._columns.messages import count, some
from kstarnn._explanations.elements import Child, clip, notebook_fragment, tag
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet

# These limits keep a display within about one screen.
_MAX_COLUMNS = 10
_MAX_QUERIES = 5
_MAX_REASONS = 3
_BAR_WIDTH = 160  # In pixels.
_UP = "#d55e00"
_DOWN = "#2f78d4"


def model_summary(name: str, training: TrainingSet, names: Sequence[str], shares: Any) -> str:
    """Describe a fitted model. `shares` has each column's importance, or is None."""
    fitted = f" was fitted on {count(len(training), 'row')} and {count(len(names), 'column')}."
    parts = [tag("p", tag("b", name), f"{fitted} {_targets(training)}")]
    if shares is not None:
        parts.append(_ranking(names, shares, "importance", [f"{share:.0%}" for share in shares]))
    return notebook_fragment(*parts)


def contributions_summary(
    values: np.ndarray, base_values: np.ndarray, data: np.ndarray, names: Sequence[str]
) -> str:
    """Show one query's largest contributions, or for several the columns that matter most."""
    n_queries = len(values)
    title = f" of {count(len(names), 'column')} to {count(n_queries, 'prediction')}."
    if not n_queries:
        return notebook_fragment(tag("p", tag("b", "Contributions"), title))
    if values.ndim == 3:
        # Of two classes, the second is the positive one by scikit-learn's convention.
        n_outputs = values.shape[2]
        totals = (base_values + values.sum(axis=1)).mean(axis=0)
        are_classes = np.allclose(base_values.sum(axis=1), 1) and np.allclose(values.sum(axis=2), 0)
        output = 0 if not are_classes else 1 if n_outputs == 2 else int(totals.argmax())
        what = f"the probability of classes_[{output}]" if are_classes else f"output {output}"
        title += f" Shown for {what}, which is values[:, :, {output}]."
        values = values[:, :, output]
        base_values = base_values[:, output]
    parts: list[Child] = [tag("p", tag("b", "Contributions"), title)]
    if n_queries == 1:
        parts.append(_steps(values[0], base_values[0], data[0], names))
    else:
        sizes = np.abs(values).mean(axis=0)
        texts = [_figure(size, sizes.max()) for size in sizes]
        parts.append(_ranking(names, sizes, "mean absolute contribution", texts))
        parts.append(_first_queries(values, base_values, data, names))
    return notebook_fragment(*parts)


def _targets(training: TrainingSet) -> str:
    coding = training.coding
    targets = coding.compact(training.targets)
    if targets.shape[1] > 1:
        return f"It predicts {targets.shape[1]:,} outputs."
    if not isinstance(coding, ClassCoding):
        ends = (_figure(end, np.abs(targets).max()) for end in (targets.min(), targets.max()))
        return f"The target runs from {' to '.join(ends)}."
    labels, sizes = np.unique(np.ravel(coding.spell(targets)), return_counts=True)
    commonest = np.argsort(-sizes, kind="stable")
    shares = (f"{clip(labels[at])} ({sizes[at] / sizes.sum():.0%})" for at in commonest)
    return f"The classes are {some(shares)}."


def _ranking(names: Sequence[str], sizes: np.ndarray, title: str, texts: list[str]) -> Element:
    order = np.argsort(-sizes, kind="stable")
    largest = sizes.max() or 1.0
    rows: list[list[Child]] = [
        [clip(names[at]), texts[at], _bar(sizes[at] / largest, _DOWN)]
        for at in order[:_MAX_COLUMNS]
    ]
    if len(order) > _MAX_COLUMNS:
        rows.append([f"and {len(order) - _MAX_COLUMNS:,} more", "", ""])
    return _table(["column", title, ""], rows, numeric={1})


def _steps(values: np.ndarray, base: float, cells: np.ndarray, names: Sequence[str]) -> Element:
    """List the steps from the average prediction to one query's."""
    order = np.argsort(-np.abs(values), kind="stable")
    steps = [(clip(names[at]), _value(cells[at]), values[at]) for at in order[:_MAX_COLUMNS]]
    if len(rest := order[_MAX_COLUMNS:]):
        steps.append((count(len(rest), "other column"), "", values[rest].sum()))
    largest = max(abs(effect) for *_, effect in steps) or 1.0
    rows: list[list[Child]] = [["average prediction", "", _figure(base, largest), ""]]
    for name, cell, effect in steps:
        half = abs(effect) / largest / 2
        bar = _bar(half, _UP, start=0.5) if effect > 0 else _bar(half, _DOWN, start=0.5 - half)
        rows.append([name, cell, _figure(effect, largest, "+"), bar])
    prediction = _figure(base + values.sum(), largest)
    rows.append([tag("b", "this prediction"), "", tag("b", prediction), ""])
    return _table(["column", "value", "contribution", ""], rows, numeric={2})


def _first_queries(
    values: np.ndarray, base_values: np.ndarray, data: np.ndarray, names: Sequence[str]
) -> Element:
    largest = np.abs(values[:_MAX_QUERIES]).max()
    n_reasons = min(_MAX_REASONS, len(names))
    rows: list[list[Child]] = []
    for query, effects in enumerate(values[:_MAX_QUERIES]):
        reasons = (
            f"{clip(names[at])} = {_value(data[query, at])}: {_figure(effects[at], largest, '+')}"
            for at in np.argsort(-np.abs(effects), kind="stable")[:n_reasons]
        )
        rows.append([str(query), _figure(base_values[query] + effects.sum(), largest), *reasons])
    if len(values) > _MAX_QUERIES:
        rows.append(["…", *[""] * (1 + n_reasons)])
    header = ["query", "prediction", *(f"reason {rank + 1}" for rank in range(n_reasons))]
    return _table(header, rows, numeric={0, 1})


def _table(header: list[str], rows: list[list[Child]], numeric: set[int]) -> Element:
    def line(name: str, cells: Sequence[Child]) -> Element:
        sides = ("right" if at in numeric else "left" for at in range(len(cells)))
        styles = (f"padding:2px 8px;text-align:{side}" for side in sides)
        return tag("tr", *(tag(name, x, style=s) for x, s in zip(cells, styles, strict=True)))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("table", tag("thead", line("th", header)), body, style="margin:0 0 12px")


def _bar(share: float, color: str, start: float = 0.0) -> Element:
    place = f"margin-left:{start * _BAR_WIDTH:.0f}px;width:{share * _BAR_WIDTH:.0f}px"
    return tag("div", style=f"{place};height:10px;background:{color}")


def _figure(value: float, scale: float, sign: str = "") -> str:
    """Format a number with the decimals that give `scale` three significant digits."""
    if not 1e-6 < scale < 1e15:
        return f"{value:{sign}.3g}"
    return f"{value:{sign}z,.{max(0, 2 - int(np.floor(np.log10(scale))))}f}"


def _value(cell: Any) -> str:
    is_number = isinstance(cell, Real) and not isinstance(cell, bool)
    if cell is None or (is_number and cell != cell):
        return "missing"
    return f"{cell:.7g}" if is_number else clip(cell)
