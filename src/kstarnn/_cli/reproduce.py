"""`kstarnn reproduce`: the paper's Table 1 over many splits, beside the published figures."""

import math
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from kstarnn._cli.console import print_json, print_table, say, show, track
from kstarnn._cli.options import Json

if TYPE_CHECKING:
    from kstarnn._paper.results import Result

_TITLES = {"knn": "k-NN", "nadaraya_watson": "Nadaraya-Watson", "kstar": "k*-NN"}
_ERRORS = """\
The error is the mean absolute error on the test half. < marks the lowest, and *
a win that the paper found significant. sd is the standard deviation between
splits, and row sd is that between test rows, as in the paper."""
_CHOICES = "These are the most frequent choices, and the range of k* in the median split."
_TESTS = """\
These are the splits that each method wins. In brackets are the wins for which a
paired t-test over the test rows is significant at 0.05. p is from a paired
t-test against k*-NN over the splits, corrected for the rows that they share."""


def reproduce(
    data: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="A folder with the eight UCI files. Without it, they are downloaded.",
        ),
    ] = None,
    splits: Annotated[
        int,
        Option(min=1, metavar="N", help="The number of random splits of each table into halves."),
    ] = 50,
    as_json: Json = False,
) -> None:
    """Run the experiment of the k*-NN paper, and print it beside the published figures."""
    from kstarnn._paper import sources
    from kstarnn._paper.protocol import Run, run_split
    from kstarnn._paper.published import TABLE_1
    from kstarnn._paper.results import summarize

    tables = sources.from_archive(say) if data is None else sources.from_folder(data.expanduser())
    runs: dict[str, list[Run]] = {name: [] for name in tables}
    for seed, name in track(product(range(splits), tables), "Reproducing", splits * len(tables)):
        runs[name].append(run_split(*tables[name], seed))
    results = {name: summarize(runs[name], TABLE_1[name]) for name in tables}
    if as_json:
        print_json(results)
        return
    errors = [line for item in results.items() for line in _error_lines(*item)]
    _section(_ERRORS, ["method", "error", "sd", "paper", "row sd", "paper"], errors)
    choices = [_choice_line(*item) for item in results.items()]
    _section(_CHOICES, ["k", "paper", "sigma", "paper", "L/C", "k*", "paper"], choices)
    tests = [_test_line(*item) for item in results.items()]
    _section(_TESTS, ["k-NN", "p", "Nadaraya-Watson", "p", "k*-NN"], tests)
    show(_verdict(results, splits))


def _section(caption: str, header: list[str], lines: list[list[Any]]) -> None:
    show(f"{caption}\n")
    print_table(["table", *header], lines)
    show()


def _error_lines(name: str, result: "Result") -> list[list[Any]]:
    digits = 4 if result["knn"]["mean"] < 1 else 3
    best = _best(result)
    published_best = _best(_published(result))
    lines: list[list[Any]] = []
    for method, measured in result.items():
        published = measured["published"]
        star = "*" if published.get("significant") else ""
        figures = (
            measured["mean"],
            measured["sd"],
            published["mean"],
            measured["row_sd"],
            published["row_sd"],
        )
        cells = [_number(figure, digits) for figure in figures]
        cells[0] += " <" if method == best else ""
        cells[2] += f" <{star}" if method == published_best else ""
        lines.append(["" if lines else name, _TITLES[method], *cells])
    return lines


def _choice_line(name: str, result: "Result") -> list[Any]:
    knn, smoother, kstar = result.values()
    sigmas = [f"{figures['sigma']:g}" for figures in (smoother, smoother["published"])]
    ranges = ["{}-{}".format(*figures["k_range"]) for figures in (kstar, kstar["published"])]
    return [name, knn["k"], knn["published"]["k"], *sigmas, f"{kstar['ratio']:g}", *ranges]


def _test_line(name: str, result: "Result") -> list[Any]:
    line = [name]
    for figures in result.values():
        line.append(f"{figures['wins']} ({figures['significant_wins']})")
        if "p_value" in figures:
            line.append(_number(figures["p_value"], 2))
    return line


def _number(value: float, digits: int) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}f}"


def _published(result: "Result") -> "Result":
    return {method: figures["published"] for method, figures in result.items()}


def _best(result: "Result") -> str:
    return min(result, key=lambda method: result[method]["mean"])


def _verdict(results: dict[str, "Result"], splits: int) -> str:
    measured = sum(_best(result) == "kstar" for result in results.values())
    published = sum(_best(_published(result)) == "kstar" for result in results.values())
    scope = "In this one split" if splits == 1 else f"Averaged over {splits} splits"
    return (
        f"{scope}, k*-NN has the lowest error on {measured} of {len(results)} tables. "
        f"The paper reports {published}."
    )
