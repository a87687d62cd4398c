"""Read the test table of `evaluate`."""

import polars as pl

from kstarnn._cli import console
from kstarnn._cli.options import Reading
from kstarnn._cli.queries import Rows, open_queries
from kstarnn._cli.training import Training, source_name
from kstarnn._tables.table import TableError, count, join, quote, some


def read_holdout(path: str, reading: Reading, training: Training) -> Rows:
    """Return the rows that have a target."""
    target, name = training.target, source_name(path)
    with open_queries(path, reading, training.schema, with_target=True) as batches:
        parts = list(batches)
        values = pl.concat([part.values for part in parts])
        known = values[target.name].is_not_null()
        if not known.any():
            raise TableError(f"No row has a usable value of {quote(target.name)} to score against.")
        if not known.all():
            console.note(f"{name}: Not scoring {count(int((~known).sum()), 'row')} with no target.")
        if target.kind == "category":
            _check_labels(values[target.name].drop_nulls(), target.levels, name)
    typed = join([part.typed for part in parts])
    return Rows(typed.filter(known), values.filter(known), parts[0].sources)


def _check_labels(labels: pl.Series, levels: tuple[str, ...], source: str) -> None:
    known = labels.is_in(levels)
    unknown = some(map(quote, labels.filter(~known).unique().sort()))
    if not known.any():
        raise TableError(
            f"Its labels ({unknown}) are not those of training ({some(map(quote, levels))}). "
            "Spell them alike in both tables."
        )
    if unknown:
        console.note(f"{source}: Rows labeled {unknown} count as errors for every model.")
