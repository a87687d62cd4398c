"""Read a test table, whose labels may not be spelled as the training table's are."""

import re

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
            values = values.with_columns(_respelled(values[target.name], target.levels, name))
    typed = join([part.typed for part in parts])
    return Rows(typed.filter(known), values.filter(known), parts[0].sources)


def _respelled(labels: pl.Series, levels: tuple[str, ...], source: str) -> pl.Series:
    """Match labels that differ from one known label only by the punctuation around them."""
    by_core: dict[str, list[str]] = {}
    for level in levels:
        by_core.setdefault(_core(level), []).append(level)
    new = sorted(set(labels.drop_nulls().unique()).difference(levels))
    matches = {x: by_core[_core(x)][0] for x in new if len(by_core.get(_core(x), [])) == 1}
    labels = labels.replace(matches) if matches else labels
    if matches:
        pairs = some(f"{quote(typed)} as {quote(level)}" for typed, level in matches.items())
        console.note(f"{source}: Its labels differ from training by punctuation; read {pairs}.")
    if unknown := [quote(label) for label in new if label not in matches]:
        if not labels.is_in(levels).any():
            raise TableError(
                f"Its labels ({some(unknown)}) are not those of training "
                f"({some(map(quote, levels))}). Spell them alike in both tables."
            )
        console.note(f"{source}: Rows labeled {some(unknown)} count as errors for every model.")
    return labels


def _core(label: str) -> str:
    return re.sub(r"""^["'\s]+|["'\s.,;:!]+$""", "", label).casefold()
