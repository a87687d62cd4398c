"""The arguments and options that several commands share."""

import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from kstarnn._cli.console import note
from kstarnn._tables.atomic import check_replaceable

if TYPE_CHECKING:
    from kstarnn._workflow.source import TableSource
    from kstarnn._workflow.training import TrainingTable

_TABLE_SUFFIXES = (".csv", ".tsv", ".gz", ".parquet", ".xlsx", ".xls", ".ods", ".arff")


class Task(StrEnum):
    regression = "regression"
    classification = "classification"


class Decimal(StrEnum):
    point = "point"
    comma = "comma"


class Dates(StrEnum):
    dmy = "dmy"
    mdy = "mdy"


def _between_0_and_1(value: float) -> float:
    if not 0 < value < 1:
        raise BadParameter("give a number between 0 and 1, such as 0.9 for 90%.")
    return value


def read_quantiles(texts: list[str] | None) -> list[float]:
    """Read lists such as 0.1,0.5,0.9, in rising order and without repeats."""
    try:
        levels = {float(part) for text in texts or [] for part in text.split(",")}
    except ValueError:
        levels = {0.0}
    if not all(0 < level < 1 for level in levels):
        advice = "give numbers between 0 and 1, with commas between them, such as 0.1,0.5,0.9."
        raise BadParameter(advice, param_hint="'--quantiles'")
    return sorted(levels)


TablePath = Annotated[
    str,
    Argument(metavar="TABLE", help="CSV or other text, Excel, Parquet or ARFF; - reads the input."),
]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A file written by kstarnn fit.")]
Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        callback=lambda path: None if str(path) == "-" else path,
        help="A .csv, .tsv, .csv.gz, .parquet or .xlsx file. Without it, CSV is printed.",
    ),
]
Confidence = Annotated[
    float,
    Option(
        callback=_between_0_and_1,
        metavar="SHARE",
        help="How often the interval or set should hold the true value.",
    ),
]
Quantiles = Annotated[
    list[str] | None,
    Option(
        metavar="SHARES",
        help="Also give the amounts that the true one stays under so often, as in 0.1,0.5,0.9.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Allow the output to replace an input.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]


def _columns(flag: str, text: str) -> Any:
    return Option(flag, metavar="COLUMN", help=f"{text} Repeat for more columns.")


@dataclass(frozen=True)
class Learning:
    """What to predict, from what, and how."""

    target: Annotated[
        str,
        Option(
            "--target",
            "-t",
            metavar="COLUMN",
            help="The column to predict: a name, a position from 1, or 'last'.",
        ),
    ]
    task: Annotated[Task | None, Option(help="Predict an amount, or a class.")] = None
    ignore: Annotated[list[str] | None, _columns("--ignore", "Leave a column out.")] = None
    number: Annotated[list[str] | None, _columns("--number", "Use a column as numbers.")] = None
    category: Annotated[list[str] | None, _columns("--category", "Use one as categories.")] = None
    group: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Hold out together the rows of each patient, shop or such."),
    ] = None
    time: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Hold out later rows, by this date or number."),
    ] = None
    fast: Annotated[
        bool, Option("--fast", help="Use a model that is quicker, and a little less accurate.")
    ] = False
    plain: Annotated[
        bool, Option("--plain", help="Use the paper's method on standardized columns.")
    ] = False

    def read(self, source: "TableSource") -> "TrainingTable":
        from kstarnn._workflow.understanding import Goal, read_training

        return read_training(source, Goal(**vars(self)))


_ONLY = "Fill only this column, with intervals: a name, a position from 1, or 'last'."
_OnlyTarget = Annotated[str | None, Option("--target", "-t", metavar="COLUMN", help=_ONLY)]


@dataclass(frozen=True)
class Filling(Learning):
    """`fill` needs no target."""

    target: _OnlyTarget = None  # type: ignore[assignment]


def _reading(text: str, metavar: str | None = None) -> Any:
    return Option(metavar=metavar, help=f"{text} [default: detected]")


@dataclass(frozen=True)
class Reading:
    """The command line's spelling of `ReadOptions`, which cannot be imported without Polars."""

    sheet: Annotated[str | None, _reading("A sheet's name or position.", "SHEET")] = None
    encoding: Annotated[
        str | None, _reading("The text's encoding, such as utf-8 or cp1250.", "NAME")
    ] = None
    separator: Annotated[
        str | None, _reading("Between cells: a character, 'tab' or 'space'.", "CHAR")
    ] = None
    header: Annotated[int | None, _reading("The line of column names; 0 for none.", "LINE")] = None
    decimal: Annotated[Decimal | None, _reading("The decimal mark.")] = None
    dates: Annotated[Dates | None, _reading("Day first, or month first.")] = None
    century: Annotated[
        int | None, _reading("The first year that two digits name: 1900 reads 55 as 1955.", "YEAR")
    ] = None
    literal: Annotated[
        list[str] | None,
        Option(metavar="WORD", help="Take a word such as NA, K or Total as written. Repeatable."),
    ] = None

    def source(self, path: str) -> "TableSource":
        from kstarnn._tables.table import ReadOptions
        from kstarnn._workflow.source import TableSource

        return TableSource(path, ReadOptions(**vars(self)), note)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each `Learning` or `Reading` parameter as the options that it is made of."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    declared = inspect.signature(command).parameters.values()
    # The reading options are seldom needed, so they are listed last.
    for parameter in sorted(declared, key=lambda parameter: parameter.annotation is Reading):
        if parameter.annotation in (Learning, Filling, Reading):
            members = inspect.signature(parameter.annotation).parameters
            groups[parameter.name] = parameter.annotation, list(members)
            parameters += members.values()
        else:
            parameters += [parameter]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, (group, members) in groups.items():
            values[name] = group(**{member: values.pop(member) for member in members})
        command(**values)

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def check_output(output: Path | None, *inputs: str | Path | None, overwrite: bool = False) -> None:
    """Refuse a bad destination now, and not after the work."""
    if output is None:
        return
    if output.is_dir():
        raise ValueError(f"{output} is a folder. Give the name of a file to write.")
    if not output.parent.is_dir():
        raise ValueError(f"Cannot write {output}: there is no folder {output.parent}.")
    if output.is_file() and not overwrite and any(_is_same(output, x) for x in inputs if x):
        raise ValueError(f"{output} is also an input. Choose another name, or add --overwrite.")
    check_replaceable(output)


def check_not_table(output: Path | None, what: str, suffix: str) -> None:
    """Keep a slip of the hand from replacing a table with something else."""
    if output and (str(output) == "-" or output.suffix.lower() in _TABLE_SUFFIXES):
        raise ValueError(f"{output} names a table. Give the {what} a name such as {what}{suffix}.")


def _is_same(output: Path, source: str | Path) -> bool:
    try:
        status = os.fstat(0) if source == "-" else Path(source).expanduser().stat()
    except OSError:
        return False
    return os.path.samestat(output.stat(), status)
