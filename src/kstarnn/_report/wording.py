"""An evaluation in sentences and tables, for the terminal, the page and the notebook alike."""

import math
from collections import Counter

import numpy as np

from kstarnn._report.figures import METRIC_NAMES, figure, metric_text
from kstarnn._report.terminal import table_lines
from kstarnn._workflow.evaluation.findings import Findings

Grid = tuple[list[str], list[list[str]]]
"""A header and rows."""

_STANDINGS = {
    "better": "is better than",
    "alike": "cannot be told apart from",
    "worse": "is worse than",
}
_MOST_CLASSES = 15


def as_text(found: Findings) -> str:
    lines = [found.method, "", *table_lines(*score_table(found)), "", *verdict(found), ""]
    if found.recall:
        lines += [*table_lines(*recall_table(found)), ""]
    return "\n".join([*lines, coverage(found), k_spread(found)])


def score_table(found: Findings) -> Grid:
    first, *others = next(iter(found.scores.values()))
    rows = []
    for model, row in found.scores.items():
        lead, *rest = map(metric_text, row, row.values())
        spread = [metric_text(first, found.spread[model][first])] if found.spread else []
        rows.append([model, lead, *spread, *rest])
    names = [METRIC_NAMES[first], *["±"] * bool(found.spread), *map(METRIC_NAMES.get, others)]
    return ["model", *map(str, names)], rows


def verdict(found: Findings) -> list[str]:
    sentences = ["± is the standard deviation over the folds."] * bool(found.spread)
    for metric, standings in found.standing.items():
        subject = f"By {METRIC_NAMES[metric]}, {next(iter(found.scores))}"
        for standing, words in _STANDINGS.items():
            if peers := [peer for peer, own in standings.items() if own == standing]:
                others = "any of the others" if len(peers) == len(standings) > 1 else _listed(peers)
                sentences.append(f"{subject} {words} {others}.")
                subject = "It"
    return sentences


def recall_table(found: Findings) -> Grid:
    """List our recall of the most frequent classes."""
    ours, sizes = next(iter(found.recall.values())), Counter(found.actual)
    rows = [[name, f"{n:,}", f"{ours[name]:.1%}"] for name, n in sizes.most_common(_MOST_CLASSES)]
    if rest := sizes.most_common()[_MOST_CLASSES:]:
        total, right = sum(n for _, n in rest), sum(n * ours[name] for name, n in rest)
        rows.append([f"({len(rest):,} others)", f"{total:,}", f"{right / total:.1%}"])
    return ["class", "rows", "recall"], rows


def coverage(found: Findings) -> str:
    point = found.asked_coverage
    if not math.isfinite(point.size):
        what, size = "intervals", "The rows are too few for that confidence, so they are infinite"
    elif found.task == "regression":
        what, size = "intervals", f"Their mean width is {figure(point.size)}"
    else:
        what, size = "sets", f"They have {point.size:.2f} classes on average"
    held = f"{100 * point.confidence:g}% {what} held the true value in {point.covered:.1%}"
    return f"The {held} of rows. {size}."


def k_spread(found: Findings) -> str:
    k = found.neighbors
    which = "A prediction" if len(k) == len(found.actual) else "In one fold, a prediction"
    if k.min() == k.max():
        return f"{which} rested on {k.min():,} rows."
    return (
        f"{which} rested on {k.min():,} to {k.max():,} rows, with a median of {np.median(k):,.0f}."
    )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
