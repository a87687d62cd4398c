"""The commands and their help texts. Each command imports its implementation only when it runs."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from kstarnn import __version__
from kstarnn._cli.options import (
    Comparables,
    Confidence,
    FillOptions,
    Json,
    LearningOptions,
    ModelPath,
    Output,
    Overwrite,
    Quantiles,
    ReadingOptions,
    Reasons,
    TablePath,
    check_not_table,
    check_output,
    expand_option_groups,
    read_quantiles,
)
from kstarnn._cli.reproduce import reproduce

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _examples(*commands: str) -> str:
    # The backspace keeps these lines from being wrapped into a paragraph.
    return "\n".join(["\b", "Examples:", *(f"  kstarnn {command}" for command in commands)])


def _print_version(requested: bool) -> None:
    if requested:
        print(f"kstarnn {__version__}")
        raise typer.Exit


@app.callback(
    invoke_without_command=True,
    epilog=_examples(
        "demo",
        "fit sales.xlsx --target price -o sales.kstar",
        "predict sales.kstar new.csv -o priced.csv",
    ),
)
def overview(
    context: typer.Context,
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Predict one column of a table from the others, with intervals and explanations.

    Start with evaluate to see how well a column can be predicted. Then fit a model, and predict new
    rows with it. Each command has its own --help.
    """
    if context.invoked_subcommand is None:
        print(context.get_help())


@app.command(epilog=_examples("demo"))
def demo() -> None:
    """Demonstrate the main commands on built-in data."""
    from kstarnn._cli.demo import run

    run()


@app.command(
    epilog=_examples(
        "fit sales.xlsx --target price -o sales.kstar",
        "fit policies.csv --target claims --exposure years --id policy -o claims.kstar",
        "fit loans.csv --target status --positive default --miss-cost 5 -o loans.kstar",
        "fit sonar.data --target last --plain -o sonar.kstar",
    )
)
@expand_option_groups
def fit(
    table: TablePath,
    learning: LearningOptions,
    reading: ReadingOptions,
    output: Annotated[
        Path, Option("--output", "-o", metavar="MODEL", help="The model file to write.")
    ],
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Learn to predict a column, and save the model.

    The default model, AutoKStar, combines an additive model, boosted trees and nearest neighbours.
    It takes numbers, categories, dates, text and blanks as they are. The command prints how it read
    each column, the error on held-out rows, and any signs of leakage.

    The model file contains the training rows, so share it as you would share the table.
    """
    check_output(output, table, overwrite=overwrite)
    check_not_table(output, "model", ".kstar")
    from kstarnn._cli.fit import run

    run(table, learning, reading, output, as_json)


@app.command(
    epilog=_examples(
        "predict sales.kstar new.csv",
        "predict sales.kstar new.xlsx --confidence 0.8 -o priced.xlsx",
        "predict sales.kstar new.csv --quantiles 0.1,0.5,0.9",
        "predict sales.kstar new.csv --reasons 3 --comparables 3 -o priced.xlsx",
    )
)
@expand_option_groups
def predict(
    model: ModelPath,
    table: TablePath,
    reading: ReadingOptions,
    output: Output = None,
    confidence: Confidence = 0.9,
    quantiles: Quantiles = None,
    reasons: Reasons = 0,
    comparables: Comparables = 0,
    overwrite: Overwrite = False,
) -> None:
    """Add a prediction and its uncertainty to each row of a table.

    For a number, the columns lower and upper give a prediction interval. For a class, probability
    is that of the predicted class, and set lists the classes that cannot be ruled out. Each class
    also gets a column of probabilities, unless there are more than 20, when only the positive class
    does. The column unfamiliar marks rows that are unlike the training rows.
    """
    levels = read_quantiles(quantiles)
    check_output(output, model, table, overwrite=overwrite)
    from kstarnn._cli.predict import run

    run(model, table, reading, output, confidence, levels, reasons, comparables)


@app.command(epilog=_examples("fill survey.csv -o complete.csv", "fill survey.csv --target income"))
@expand_option_groups
def fill(
    table: TablePath,
    learning: FillOptions,
    reading: ReadingOptions,
    output: Output = None,
    confidence: Confidence = 0.9,
    overwrite: Overwrite = False,
) -> None:
    """Fill the blank cells of a table from its other rows.

    An added column, filled, names the cells that were filled in each row. The options --task,
    --group, --time, --fast, --plain and --confidence apply only with --target.
    """
    check_output(output, table, overwrite=overwrite)
    from kstarnn._cli.fill import run

    run(table, learning, reading, output, confidence)


@app.command(
    epilog=_examples(
        "explain sales.kstar new.csv --row 3",
        'explain sales.kstar new.csv --row 3 --where "area >= 50" --report valuation.html',
    )
)
@expand_option_groups
def explain(
    model: ModelPath,
    table: TablePath,
    reading: ReadingOptions,
    row: Annotated[
        int | None,
        Option(
            min=1,
            metavar="N",
            help="The row to explain. The first row of data is 1. "
            "[default: 1, or with --report every row]",
        ),
    ] = None,
    top: Annotated[
        int, Option(min=1, metavar="N", help="The number of training rows to show.")
    ] = 5,
    report: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write an HTML file that prints a page for each row."),
    ] = None,
    same: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="Take only comparables that equal the row in this column. Repeat the option for "
            "more columns.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(
            metavar="CONDITION",
            help='Take only comparables that meet a condition, such as "year >= 2020 and town in '
            '(Ayr, Ely)". It may use =, !=, <, <=, >, >=, in and not in.',
        ),
    ] = None,
    confidence: Confidence = 0.9,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Show the reasons for a prediction, and similar training rows.

    The reasons say how far each column moved the prediction. The similar rows are called
    comparables. For a numeric target, each comparable's value is adjusted for how it differs from
    the row, and their weighted mean is a second opinion. --same and --where restrict the
    comparables, and never change the prediction.
    """
    check_output(report, table, model, overwrite=overwrite)
    check_not_table(report, "report", ".html")
    if report and as_json and row is None:
        raise ValueError("--json describes one row, and --report all of them. Add --row.")
    from kstarnn._cli.explain import run

    run(model, table, reading, row, top, confidence, as_json, report=report, same=same, where=where)


@app.command(
    epilog=_examples(
        "evaluate sales.xlsx --target price --report report.html",
        "evaluate visits.csv --target outcome --group patient",
        "evaluate daily.csv --target demand --time date",
        "evaluate loans.csv --target status --by region --predictions held-out.csv",
        "evaluate train.csv --target last --test test.csv --json",
    )
)
@expand_option_groups
def evaluate(
    table: TablePath,
    learning: LearningOptions,
    reading: ReadingOptions,
    test: Annotated[
        str | None,
        Option(metavar="TABLE", help="Score on this table instead of by cross-validation."),
    ] = None,
    folds: Annotated[
        int, Option(min=2, metavar="N", help="The number of cross-validation folds.")
    ] = 5,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Write an HTML report, with plots, to this file.")
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="Also score the rows of each value of this column separately, and mark the "
            "differences that are statistically significant. Repeat the option for more columns.",
        ),
    ] = None,
    predictions: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write each scored row with its held-out prediction to this .csv, .tsv, .csv.gz, "
            ".parquet or .xlsx file.",
        ),
    ] = None,
    confidence: Confidence = 0.9,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Compare the model with baselines on held-out rows.

    The baselines are tuned k-NN, Nadaraya-Watson, gradient boosting, and the mean or majority
    class. With --time, two more repeat the last known value and the last season. The command also
    warns of leakage, such as a column that gives the target away, which would make the scores too
    optimistic.
    """
    check_output(report, table, test, overwrite=overwrite)
    check_not_table(report, "report", ".html")
    check_output(predictions, table, test, overwrite=overwrite)
    if str(predictions) == "-":
        raise ValueError("--predictions needs a file, because the scores go to standard output.")
    if report and predictions and report.resolve() == predictions.resolve():
        raise ValueError(f"--report and --predictions both name {report}. Give each its own file.")
    from kstarnn._cli.evaluate import run

    run(
        table,
        learning,
        reading,
        test,
        folds,
        report,
        confidence,
        as_json,
        by=by or (),
        predictions=predictions,
    )


@app.command("compile", epilog=_examples("compile"))
def compile_kernels() -> None:
    """Compile the numerical code now, so that no later run waits.

    Otherwise each part is compiled when it is first needed. Run this while building a container
    image. The code is stored beside the installed package, or under NUMBA_CACHE_DIR if that is set,
    and is still used if the folder becomes read-only.

    The code is specific to this processor. If the image will run on other kinds, set NUMBA_CPU_NAME
    and NUMBA_CPU_FEATURES to a processor that they all support, both here and at run time.
    """
    from kstarnn._cli.compile import run

    run()


@app.command(
    epilog=_examples(
        "inspect sales.kstar",
        "inspect sales.kstar new.csv",
        "inspect sales.kstar new.csv --json",
    )
)
@expand_option_groups
def inspect(
    model: ModelPath,
    reading: ReadingOptions,
    table: Annotated[
        str | None,
        Argument(metavar="TABLE", help="New rows, to compare with the training rows."),
    ] = None,
    target: Annotated[
        str | None,
        Option(
            "--target",
            "-t",
            metavar="COLUMN",
            help="The table's column of true values, if the model was fitted in Python or knows "
            "it by another name.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Describe a model file, and test new rows for drift.

    Given a table, the command lists the columns that differ from training by more than chance, the
    most important first. If the table has the target, it also gives the error.
    """
    from kstarnn._cli.inspect import run

    run(model, table, reading, target, as_json)


app.command(
    short_help="Repeat the experiment of the k*-NN paper.",
    epilog=_examples("reproduce", "reproduce --data uci --splits 10 --json"),
)(reproduce)
