"""The public function `kstarnn.evaluate`, and the `Evaluation` that it returns."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from numbers import Integral
from typing import Any

import narwhals.stable.v2 as nw

from kstarnn._report import page, wording
from kstarnn._report.answer import all_warnings, answer
from kstarnn._runtime.polars_guard import uses_polars
from kstarnn._tables.atomic import atomic_write
from kstarnn._tables.escapes import printable
from kstarnn._tables.table import ReadOptions
from kstarnn._warnings import DataWarning, warn
from kstarnn._workflow.evaluation.compare import Comparison, compare
from kstarnn._workflow.options import TrainingOptions
from kstarnn._workflow.preparation import read_training
from kstarnn._workflow.source import TableSource

Names = str | Sequence[str] | None


class Evaluation:
    """The results of `evaluate`. It prints as a summary, and displays as HTML in a notebook.

    Attributes
    ----------
    scores : dict
        For each model, ours first, its scores on all the held-out rows: "rmse", "mae" and "r2"
        for regression; "error_rate", "brier", "log_loss" and "auc" for classification. A Poisson
        or gamma loss adds "deviance", and a positive target adds "mape", the mean absolute
        percentage error as a fraction. "brier" is summed over the classes, so with two it is twice
        scikit-learn's. `miss_cost` adds "cost", the mean cost of a row if a false alarm costs 1.
        ``pandas.DataFrame(scores).T`` makes a table of them.
    summary : list of str
        A few plain sentences that say how good the predictions are.
    predictions : frame
        The scored rows in the table's order, with their `line`, `fold`, `actual` value and held-out
        `prediction`. Regression adds `lower` and `upper`; classification adds `probability`, `set`
        and each `probability_CLASS`. It is a pandas frame with the same index if the scored table
        was one, and otherwise a Polars frame.
    segments : dict
        For each column in `by`, a list with a dict for each level: "level", "rows", the means
        "actual" and "predicted", "error" (the MAE or the error rate), "bias", "coverage", whether
        it had enough rows to be "tested", and "marked", which says which of error, bias and
        coverage are "higher" or "lower" beyond chance.
    warnings : list of str
        Reasons to distrust the scores, each with its evidence and what to do.
    spread : dict
        Like `scores`, the standard deviation of each over the folds. Empty with `test`.
    standing : dict
        For each measure ("rmse" and any "deviance", or "error_rate", "brier" and any "cost") and
        each baseline, whether our model is "better", "worse" or "alike". "alike" means that a
        paired t-test at the 5% level finds no difference. The mean or majority baseline is named
        "ignoring all columns". With `time`, regression adds "last value" and "last season".
    recall : dict
        For each model, the share of each class's rows that it got right. Empty for regression.

    Examples
    --------
    >>> import kstarnn, polars as pl
    >>> sales = pl.DataFrame({"area": [40 + 1.5 * n for n in range(40)]})
    >>> sales = sales.with_columns(price=2 * pl.col("area"))
    >>> result = kstarnn.evaluate(sales, "price", folds=2, plain=True)
    >>> result.standing["rmse"]["ignoring all columns"]
    'better'
    >>> page = result.to_html("report.html")
    """

    def __init__(self, comparison: Comparison, scored_frame: Any = None) -> None:
        self._comparison = comparison
        results = comparison.results
        self.scores = results.scores
        self.spread = results.spread
        self.standing = results.standing
        self.recall = results.recall
        self.warnings = all_warnings(results, for_python=True)
        self.summary = answer(results)
        self.segments = {name: list(map(asdict, x)) for name, x in results.segments.items()}
        table = comparison.table
        self.predictions: Any = table.frame
        if nw.dependencies.is_pandas_like_dataframe(scored_frame):
            # A frame's lines are its rows, counted from 1.
            rows = scored_frame.iloc[table.typed.lines.to_numpy() - 1]
            self.predictions = rows.assign(**{x.name: x.to_numpy() for x in table.added})

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the report as one HTML page, which runs no script and fetches nothing.

        The page contains some rows of the table.

        Parameters
        ----------
        path : str or path-like, optional
            A file to write the page to as well.

        Returns
        -------
        str
        """
        html = self._page
        if path is not None:
            with atomic_write(path) as stream:
                stream.write(html.encode(errors="replace"))
        return html

    @cached_property
    def _page(self) -> str:
        return page.render(self._comparison.results, self._comparison.details())

    def __repr__(self) -> str:
        results = self._comparison.results
        summary = "\n".join([*results.overview, wording.as_text(results)])
        return printable("\n\n".join([summary, *(f"Warning: {text}" for text in self.warnings)]))

    def _repr_html_(self) -> str:
        return page.summary(self._comparison.results, self.warnings)


@uses_polars
def evaluate(
    table: Any,
    target: str,
    group: str | None = None,
    time: str | None = None,
    folds: int = 5,
    *,
    test: Any = None,
    task: str | None = None,
    ignore: Names = None,
    number: Names = None,
    category: Names = None,
    plain: bool = False,
    fast: bool = False,
    confidence: float = 0.9,
    id: str | None = None,
    loss: str | None = None,
    weight: str | None = None,
    exposure: str | None = None,
    increasing: Names = None,
    decreasing: Names = None,
    positive: Any = None,
    threshold: float | None = None,
    miss_cost: float | None = None,
    by: Names = None,
) -> Evaluation:
    """Score AutoKStar and several baselines on held-out rows, and check for leakage.

    This is the Python form of ``kstarnn evaluate``. It warns if a column leaks the target, if
    shuffled folds mix the rows of one subject or ignore an order in time, if test rows also occur
    in training, or if the model does no better than the mean or majority baseline.

    Parameters
    ----------
    table : frame, str or path-like
        A pandas, Polars or other frame, or a file that `read_table` can read.
    target : str
        The column to predict. Rows in which it is blank are skipped.
    group : str, optional
        A column that names each row's subject, such as a patient. Every hold-out keeps a
        subject's rows together, and the column is not a feature.
    time : str, optional
        A column of dates or numbers. Every hold-out then tests on later rows.
    folds : int, default=5
        The number of cross-validation folds.
    test : frame, str or path-like, optional
        A table to score on, in place of cross-validation.
    task : {"regression", "classification"}, optional
        The default follows from the target's values.
    ignore : str or list of str, optional
        Columns to leave out.
    number, category : str or list of str, optional
        Columns to use as numbers or as categories, even if they look like identifiers.
    plain : bool, default=False
        Score the paper's method on standardised columns, in place of AutoKStar.
    fast : bool, default=False
        Score AutoKStar with ``preset="fast"``.
    confidence : float, default=0.9
        The confidence level of the intervals or sets whose coverage is printed.
    id : str, optional
        A column that names each row. It is shown wherever a row is, and is never a feature.
    loss : {"squared_error", "poisson", "gamma"}, optional
        The loss for a numeric target. The default is squared error, or Poisson with `exposure`.
    weight : str, optional
        A column that says how much each row counts, in learning and in the scores.
    exposure : str, optional
        A column that says over how much each row's target was counted, such as years insured.
        Predictions are proportional to it.
    increasing, decreasing : str or list of str, optional
        Columns in which the prediction, or the positive class's probability, must be monotone.
    positive : label, optional
        The class of interest. The default is the rarer of two.
    threshold : float, optional
        The probability from which the positive class is predicted. By default the most probable
        class is predicted.
    miss_cost : float, optional
        The cost of missing the positive class, over that of a false alarm. It sets the threshold
        to ``1 / (1 + miss_cost)``.
    by : str or list of str, optional
        Columns for whose levels the error, bias and coverage are given separately. Numbers and
        dates with more than 31 values are put in bins.

    Returns
    -------
    Evaluation
        With `summary`, `scores`, `warnings`, `predictions` and `to_html()`.

    Raises
    ------
    ValueError
        If the table cannot be read, a time is missing, or the groups are too few for the folds.

    Examples
    --------
    >>> import kstarnn, numpy as np, polars as pl
    >>> area, noise = np.random.default_rng(0).uniform(40, 90, (2, 60))
    >>> price = 2 * area + noise
    >>> sales = pl.DataFrame({"area": area, "tax": 0.11 * price, "price": price})
    >>> result = kstarnn.evaluate(sales, "price", folds=2)
    >>> result.scores["kstarnn"]["r2"] > 0.9
    True
    >>> result.warnings[0].split(":")[0]
    "'tax' may give the target away"
    """
    if not isinstance(folds, Integral) or folds < 2:
        raise ValueError(f"folds must be a whole number of at least 2, not {folds!r}.")
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.9, not {confidence!r}.")
    if task not in (None, "regression", "classification"):
        raise ValueError(f"task must be 'regression' or 'classification', not {task!r}.")
    options = TrainingOptions(
        _name(target, "target"),
        task,
        *map(_names, (ignore, number, category)),
        plain=plain,
        fast=fast,
        group=None if group is None else _name(group, "group"),
        time=None if time is None else _name(time, "time"),
        id=None if id is None else _name(id, "id"),
        loss=loss,
        weight=None if weight is None else _name(weight, "weight"),
        exposure=None if exposure is None else _name(exposure, "exposure"),
        increasing=_names(increasing),
        decreasing=_names(decreasing),
        positive=None if positive is None else str(positive),
        threshold=threshold,
        miss_cost=miss_cost,
    )
    notes: list[str] = []
    training = read_training(_source(table, notes), options)
    held_out = None if test is None else _source(test, notes)
    comparison = compare(training, held_out, int(folds), confidence, _names(by) or ())
    result = Evaluation(comparison, table if test is None else test)
    for note in notes:
        warn(note, DataWarning)
    return result


def _name(column: Any, role: str) -> str:
    if not isinstance(column, str | Integral):
        raise TypeError(
            f"{role} must be the name of a column, not a {type(column).__name__}. "
            "Put its values in the table."
        )
    return str(column)


def _names(columns: Names) -> list[str] | None:
    if columns is None:
        return None
    return [str(columns)] if isinstance(columns, str | Integral) else list(map(str, columns))


def _source(table: Any, notes: list[str]) -> TableSource:
    if isinstance(table, str | os.PathLike):
        return TableSource(os.fspath(table), ReadOptions(), notes.append)
    return TableSource.from_frame(table, notes.append)
