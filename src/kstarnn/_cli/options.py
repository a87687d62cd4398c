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

# Each reason and each comparable takes a column of the output.
_MAX_EVIDENCE_COLUMNS = 100
_TABLE_SUFFIXES = (".csv", ".tsv", ".gz", ".parquet", ".xlsx", ".xls", ".ods", ".arff")


class Task(StrEnum):
    regression = "regression"
    classification = "classification"


class Loss(StrEnum):
    squared_error = "squared_error"
    poisson = "poisson"
    gamma = "gamma"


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
    """Parse lists such as 0.1,0.5,0.9, and return their distinct levels in rising order."""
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
    Argument(
        metavar="TABLE",
        help="A CSV or other text, Excel, Parquet or ARFF file. Give - to read standard input.",
    ),
]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file written by kstarnn fit.")]
Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        callback=lambda path: None if str(path) == "-" else path,
        help="Write to this .csv, .tsv, .csv.gz, .parquet or .xlsx file instead of printing CSV.",
    ),
]
Confidence = Annotated[
    float,
    Option(
        callback=_between_0_and_1,
        metavar="LEVEL",
        help="The probability that an interval or a set of classes should contain the true value.",
    ),
]
Quantiles = Annotated[
    list[str] | None,
    Option(
        metavar="LEVELS",
        help="Also predict these quantiles of a numeric target, such as 0.1,0.5,0.9.",
    ),
]


def _evidence_option(text: str) -> Any:
    return Option(min=0, max=_MAX_EVIDENCE_COLUMNS, metavar="N", show_default=False, help=text)


Reasons = Annotated[
    int,
    _evidence_option(
        "Add the N columns that moved each prediction most, with their values and effects."
    ),
]
Comparables = Annotated[
    int,
    _evidence_option("Add the N training rows that are most like each row, with their outcomes."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Allow the output to replace an input.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]


def _column_list_option(flag: str, text: str) -> Any:
    return Option(flag, metavar="COLUMN", help=f"{text} Repeat the option for more columns.")


@dataclass(frozen=True)
class _TargetOptions:
    """The options that say what to predict, from which columns, and with which model."""

    target: Annotated[
        str,
        Option(
            "--target",
            "-t",
            metavar="COLUMN",
            help="The column to predict. Give its name, its position counted from 1, or 'last'.",
        ),
    ]
    task: Annotated[
        Task | None,
        Option(help="Predict a number or a class. By default the target's values decide."),
    ] = None
    ignore: Annotated[
        list[str] | None, _column_list_option("--ignore", "Leave this column out of the model.")
    ] = None
    number: Annotated[
        list[str] | None, _column_list_option("--number", "Read this column as numbers.")
    ] = None
    category: Annotated[
        list[str] | None, _column_list_option("--category", "Read this column as categories.")
    ] = None
    group: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="A column that identifies groups, such as patients or shops. Validation holds out "
            "the rows of each group together.",
        ),
    ] = None
    time: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="A column of dates or numbers that orders the rows. Validation then predicts "
            "later rows from earlier ones.",
        ),
    ] = None
    fast: Annotated[
        bool, Option("--fast", help="Use a model that is faster and a little less accurate.")
    ] = False
    plain: Annotated[
        bool,
        Option(
            "--plain",
            help="Use only nearest neighbours (the paper's k*-NN), on standardised columns. It "
            "is usually less accurate than the default model.",
        ),
    ] = False

    def read(self, source: "TableSource") -> "TrainingTable":
        from kstarnn._workflow.options import TrainingOptions
        from kstarnn._workflow.preparation import read_training

        options = TrainingOptions(**vars(self), has_loss_option=hasattr(self, "loss"))
        return read_training(source, options)


@dataclass(frozen=True)
class LearningOptions(_TargetOptions):
    """The options that `fit` and `evaluate` share."""

    id: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="A column that names each row, such as an address. It labels the rows in "
            "explanations and reports, and is never used to predict.",
        ),
    ] = None
    loss: Annotated[
        Loss | None,
        Option(
            metavar="NAME",
            help="The loss for a numeric target: poisson for counts, gamma for skewed amounts "
            "above 0 such as prices, or squared_error. [default: squared_error, or poisson with "
            "--exposure]",
        ),
    ] = None
    weight: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="A column that says how much each row counts, in learning and in the scores.",
        ),
    ] = None
    exposure: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="For a target that is a count, a column with the time or size that it was "
            "counted over, such as years insured. Predictions are proportional to it.",
        ),
    ] = None
    increasing: Annotated[
        list[str] | None,
        _column_list_option(
            "--increasing",
            "Never let the prediction, or the positive class's probability, fall as this column "
            "rises.",
        ),
    ] = None
    decreasing: Annotated[
        list[str] | None,
        _column_list_option(
            "--decreasing",
            "Never let the prediction, or the positive class's probability, rise as this column "
            "rises.",
        ),
    ] = None
    positive: Annotated[
        str | None,
        Option(
            metavar="CLASS",
            help="The positive class, which is the one that you are looking for, such as fraud. "
            "[default: the rarer of two classes]",
        ),
    ] = None
    threshold: Annotated[
        float | None,
        Option(
            metavar="P",
            help="Predict the positive class when its probability is at least this. By default "
            "the most probable class is predicted.",
        ),
    ] = None
    miss_cost: Annotated[
        float | None,
        Option(
            metavar="RATIO",
            help="How many false alarms cost as much as missing one row of the positive class. "
            "It sets the threshold to 1 / (1 + RATIO).",
        ),
    ] = None


_FILL_TARGET_HELP = (
    "Fill only this column, and add each value's uncertainty as predict does. Give its name, its "
    "position counted from 1, or 'last'."
)
_OptionalTarget = Annotated[
    str | None, Option("--target", "-t", metavar="COLUMN", help=_FILL_TARGET_HELP)
]


@dataclass(frozen=True)
class FillOptions(_TargetOptions):
    """The options of `fill`, for which the target is optional."""

    target: _OptionalTarget = None  # type: ignore[assignment]


def _detected_option(text: str, metavar: str | None = None) -> Any:
    return Option(metavar=metavar, help=f"{text} [default: detected]")


@dataclass(frozen=True)
class ReadingOptions:
    """The options for reading a table.

    They mirror `ReadOptions`, which `--help` cannot use because importing it loads Polars.
    """

    sheet: Annotated[
        str | None, _detected_option("The name or position of the sheet to read.", "SHEET")
    ] = None
    encoding: Annotated[
        str | None, _detected_option("The text's encoding, such as utf-8 or cp1250.", "NAME")
    ] = None
    separator: Annotated[
        str | None,
        _detected_option("The separator between cells: a character, 'tab' or 'space'.", "CHAR"),
    ] = None
    header: Annotated[
        int | None,
        _detected_option("The line that holds the column names, or 0 if there is none.", "LINE"),
    ] = None
    decimal: Annotated[Decimal | None, _detected_option("The decimal mark.")] = None
    dates: Annotated[
        Dates | None, _detected_option("Whether dates put the day or the month first.")
    ] = None
    century: Annotated[
        int | None,
        _detected_option(
            "The earliest year that a two-digit year can mean. With 1900, 55 is 1955.", "YEAR"
        ),
    ] = None
    literal: Annotated[
        list[str] | None,
        Option(
            metavar="WORD",
            help="Read a word such as NA, K or Total as ordinary text, with no special meaning. "
            "Repeat the option for more words.",
        ),
    ] = None

    def source(self, path: str) -> "TableSource":
        from kstarnn._tables.table import ReadOptions
        from kstarnn._workflow.source import TableSource

        return TableSource(path, ReadOptions(**vars(self)), note)


def expand_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of options as one parameter.

    Typer sees each field as a separate option, and the command receives the assembled dataclass.
    """
    parameters: list[inspect.Parameter] = []
    groups = {}
    declared = inspect.signature(command).parameters.values()
    # The reading options are seldom needed, so they are listed last.
    for parameter in sorted(declared, key=lambda parameter: parameter.annotation is ReadingOptions):
        if parameter.annotation in (LearningOptions, FillOptions, ReadingOptions):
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
    """Refuse an output path that cannot or should not be written, before any work is done."""
    if output is None:
        return
    if output.is_dir():
        raise ValueError(f"{output} is a folder. Give the name of a file to write.")
    if not output.parent.is_dir():
        raise ValueError(f"Cannot write {output}: there is no folder {output.parent}.")
    if output.is_file() and not overwrite and any(_is_same_file(output, x) for x in inputs if x):
        raise ValueError(f"{output} is also an input. Choose another name, or add --overwrite.")
    check_replaceable(output)


def check_not_table(output: Path | None, what: str, suffix: str) -> None:
    """Refuse to write a model or a report under a table's name, which is probably a mistake."""
    if output and (str(output) == "-" or output.suffix.lower() in _TABLE_SUFFIXES):
        raise ValueError(f"{output} names a table. Give the {what} a name such as {what}{suffix}.")


def _is_same_file(output: Path, source: str | Path) -> bool:
    try:
        status = os.fstat(0) if source == "-" else Path(source).expanduser().stat()
    except OSError:
        return False
    return os.path.samestat(output.stat(), status)
