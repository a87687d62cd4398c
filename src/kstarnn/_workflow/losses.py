"""Check a target against its loss, check weights and exposures, and suggest a loss."""

import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.messages import TableError, count, quote
from kstarnn._tables.table import Batch


def check_target(values: pl.Series, typed: Batch, loss: str) -> None:
    """Refuse a target that lies outside the support of the loss. `values` has no blanks."""
    subject = f"the target {quote(values.name)}"
    if loss == "poisson":
        need = f"The Poisson loss needs {subject} to be 0 or more"
        _refuse_rows(values < 0, typed, need, "Correct it, or use --loss squared_error.")
        if not (values > 0).any():
            raise TableError(f"The Poisson loss needs {subject} to be above 0 in some row.")
    elif loss == "gamma":
        need = f"The gamma loss needs {subject} to be above 0"
        other_loss = "squared_error" if (values < 0).any() else "poisson, which allows 0"
        _refuse_rows(values <= 0, typed, need, f"Correct it, or use --loss {other_loss}.")


def check_weights(values: pl.Series, typed: Batch) -> None:
    need = f"The weight {quote(values.name)} must be a number of 0 or more"
    remedy = "Correct it, or give the row a weight of 0 to leave it out."
    _refuse_rows(~_is_at_least_zero(values), typed, need, remedy)


def check_exposures(values: pl.Series, typed: Batch, *, allow_zero: bool = False) -> None:
    """Refuse bad exposures. A rate cannot be learned from an exposure of 0, but can be applied."""
    is_valid = _is_at_least_zero(values) & (allow_zero | (values != 0))
    least = "of 0 or more" if allow_zero else "above 0"
    need = f"The exposure {quote(values.name)} must be a number {least}"
    _refuse_rows(~is_valid, typed, need, "Correct it, or remove the row.")


def _is_at_least_zero(values: pl.Series) -> pl.Series:
    return (values.is_finite() & (values >= 0)).fill_null(False)


def _refuse_rows(is_bad: pl.Series, typed: Batch, need: str, remedy: str) -> None:
    """Name the first bad row's line and cell. `is_bad` has the name of its column in `typed`."""
    if not len(rows := is_bad.arg_true()):
        return
    cell = as_text(typed.cells[is_bad.name])[rows[0]]
    others = f" (and {count(len(rows) - 1, 'more row')} cannot be used)" if len(rows) > 1 else ""
    raise TableError(
        f"{need}, but line {typed.lines[rows[0]]} has {quote(cell) if cell else 'a blank'}"
        f"{others}. {remedy}"
    )
