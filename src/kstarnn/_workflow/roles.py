"""Find each column's role, decide the task, and check that the columns suit their roles."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.identifiers import Evidence, identifier_evidence
from kstarnn._columns.kinds import CATEGORY, TEXT, ColumnSpec
from kstarnn._columns.labels import are_identifiers
from kstarnn._columns.messages import TableError, count, quote
from kstarnn._tables.names import find_column
from kstarnn._tables.table import Batch
from kstarnn._workflow.options import TrainingOptions
from kstarnn._workflow.training import IGNORED, TrainingTable

_SINGLE_ROLES = ("target", "group", "time", "id", "weight", "exposure")
# The pairs of roles that one column may have. The id cannot be ignored, since it must be kept.
_COMPATIBLE_ROLES = {
    ("the group", "the id"),
    ("the group", "ignored"),
    ("the time", "the id"),
    ("the time", "ignored"),
    ("the time", "increasing"),
    ("the time", "decreasing"),
    ("the weight", "ignored"),
    ("the exposure", "ignored"),
}

# An integer target with more distinct values than this is taken for a count or a score, and not for
# class codes.
_MAX_CODED_CLASSES = 10
_MAX_CLASSES = 1_000


@dataclass(frozen=True)
class Roles:
    """The table's name for each column to which the options give a role."""

    target: str
    group: str | None
    time: str | None
    id: str | None
    weight: str | None
    exposure: str | None
    ignored: list[str]
    # The sign of each monotonic constraint: 1 for increasing, and -1 for decreasing.
    monotonic: dict[str, int]

    @classmethod
    def find(cls, options: TrainingOptions, typed: Batch) -> Self:
        """Look up the columns, and refuse one that has two roles that do not go together."""
        wanted = {role: getattr(options, role) for role in _SINGLE_ROLES}
        single = {
            role: find_column(name, typed.cells.columns)
            for role, name in wanted.items()
            if name is not None
        }
        ignored = list(dict.fromkeys(find_columns(options.ignore, typed)))
        increasing = find_columns(options.increasing, typed)
        decreasing = find_columns(options.decreasing, typed)
        _check_compatible(
            {f"the {role}": [name] for role, name in single.items()}
            | {"ignored": ignored, "increasing": increasing, "decreasing": decreasing}
        )
        return cls(
            single["target"],
            group=single.get("group"),
            time=single.get("time"),
            id=single.get("id"),
            weight=single.get("weight"),
            exposure=single.get("exposure"),
            ignored=ignored,
            monotonic=dict.fromkeys(increasing, 1) | dict.fromkeys(decreasing, -1),
        )

    def left_out(self) -> dict[str, str]:
        """Return the columns that their roles keep from being features, each with the reason."""
        reasons = [
            (self.id, "names the rows"),
            (self.group, "names the groups"),
            (self.weight, "gives the weights"),
            (self.exposure, "gives the exposure"),
            *((name, IGNORED) for name in self.ignored),
        ]
        return {name: reason for name, reason in reasons if name}


def _check_compatible(columns_by_role: dict[str, list[str]]) -> None:
    for (role, names), (other_role, other_names) in combinations(columns_by_role.items(), 2):
        shared = [name for name in names if name in other_names]
        if shared and (role, other_role) not in _COMPATIBLE_ROLES:
            raise TableError(f"{quote(shared[0])} cannot be both {role} and {other_role}.")


def find_columns(wanted: list[str] | None, typed: Batch) -> list[str]:
    """Return the table's name for each wanted column. An entry may be a comma-separated list."""
    names = typed.cells.columns
    matches = []
    for name in wanted or []:
        try:
            matches.append(find_column(name, names))
        except TableError:
            if "," not in name:
                raise
            matches += [find_column(part.strip(), names) for part in name.split(",")]
    return matches


def choose_task(values: pl.Series, requested: str | None) -> tuple[str, str]:
    """Return the task and the reason for it, given the target's values without blanks."""
    name = quote(values.name)
    distinct = values.n_unique()
    if values.dtype == pl.Datetime:
        raise TableError(f"The target {name} holds dates. Predict a number of days instead.")
    task, reason = (
        (str(requested), "you asked for it") if requested else _infer_task(values, distinct)
    )
    # With --task the user may ask for many small classes, but the output must still fit in memory.
    too_many = distinct > _MAX_CLASSES or (not requested and distinct > max(20, 0.8 * len(values)))
    if task == "classification" and too_many:
        raise TableError(
            f"The target {name} has {distinct:,} different values in {len(values):,} rows, such as "
            f"{quote(values[0])}: too many for classes. If the values are quantities, "
            "use --task regression."
        )
    return task, reason


def _infer_task(values: pl.Series, distinct: int) -> tuple[str, str]:
    if values.dtype == pl.String:
        return "classification", f"it holds {count(distinct, 'different label')}"
    are_integers = (values == values.round()).all()
    # Class codes are small integers. A few large values that recur, such as prices, still call for
    # regression.
    look_like_codes = distinct == 2 or (values.abs() <= 2 * _MAX_CODED_CLASSES).all()
    if (
        are_integers
        and look_like_codes
        and 2 <= distinct <= min(_MAX_CODED_CLASSES, len(values) / 3)
    ):
        return "classification", f"it holds only {distinct} different whole numbers"
    return "regression", f"it holds {count(distinct, 'different number')}"


def reason_to_exclude(column: ColumnSpec, values: pl.Series, *, kind_was_given: bool) -> str | None:
    """Return the reason to leave a column out of the model, or None if it should be used.

    A column whose kind the user gave is never taken for an identifier.
    """
    present = values.drop_nulls()
    if not len(present):
        return "empty"
    if values.n_unique() == 1:
        return "the same in every row"
    if kind_was_given or not are_identifiers(present.n_unique(), len(present)):
        return None
    if column.kind == "category":
        return "looks like an identifier"
    if column.kind != "number":
        return None
    evidence = identifier_evidence(column.name, present.to_numpy())
    return "looks like an identifier" if evidence in (Evidence.NAME, Evidence.ROW_NUMBERS) else None


def note_serial_numbers(features: Iterable[pl.Series], note: Callable[[str], None]) -> None:
    """Report the features that could as well be identifiers as measurements."""
    for values in features:
        if values.dtype.is_numeric():
            evidence = identifier_evidence(values.name, values.to_numpy())
            if evidence is Evidence.SERIAL_NUMBERS:
                note(
                    f"Column {quote(values.name)} {evidence.value}. It is used as a quantity. If "
                    "it is an identifier, add --ignore, and otherwise --number."
                )


def check_groups(groups: pl.Series, note: Callable[[str], None]) -> None:
    """Refuse a group column with fewer than two groups, and report any blanks in it."""
    name = quote(groups.name)
    distinct = groups.drop_nulls().n_unique()
    if distinct < 2:
        raise TableError(
            f"The group column {name} has {count(distinct, 'different value')}, "
            "and holding out whole groups needs at least 2."
        )
    if blanks := groups.null_count():
        note(f"{name} is blank in {count(blanks, 'row')}; each counts as a group of its own.")


def check_constraints(training: TrainingTable) -> None:
    """Refuse monotonic constraints that the target or a constrained column cannot have."""
    kinds = {column.name: column.kind for column in training.columns}
    for name, sign in training.monotonic.items():
        flag = "--increasing" if sign > 0 else "--decreasing"
        n_values = training.column(training.target.name).n_unique()
        if training.task == "classification" and n_values > 2:
            raise TableError(
                f"{flag} is for a number or two classes, but the target "
                f"{quote(training.target.name)} has {n_values:,} classes. If they are quantities, "
                "add --task regression."
            )
        if name not in kinds:
            raise TableError(
                f"{flag} names {quote(name)}, which is left out ({training.left_out[name]})."
            )
        if kinds[name] in (CATEGORY, TEXT):
            raise TableError(
                f"{flag} needs a column whose values have an order, but {quote(name)} is read as "
                f"{'categories' if kinds[name] == CATEGORY else 'text'}. If it holds numbers, name "
                "it with --number."
            )


def check_ids(ids: pl.Series, note: Callable[[str], None]) -> None:
    """Report ids that fail to tell the rows apart."""
    name = quote(ids.name)
    present = as_text(ids).replace("", None).drop_nulls()
    if blanks := len(ids) - len(present):
        note(f"{name} is blank in {count(blanks, 'row')}; each is named by its line.")
    if len(repeated := present.filter(present.is_duplicated())):
        note(
            f"{name} gives the same name to several rows, such as {quote(repeated[0])}. If those "
            "rows belong together, give it as --group too."
        )


def check_times(times: pl.Series, typed: Batch) -> None:
    """Refuse a time column that cannot put every row in order."""
    name = quote(times.name)
    readable = times.dtype.is_temporal() or times.dtype.is_numeric()
    if not readable or times.has_nulls():
        row = (times.is_null() if readable else times.is_not_null()).arg_max() or 0
        cell = as_text(typed.cells[times.name])[row]
        raise TableError(
            f"The time column {name} needs a date or a number in every row, but line "
            f"{typed.lines[row]} has {quote(cell) if cell else 'a blank'}. "
            "Write times like 2024-03-31 or 2024-03-31 14:30."
        )
    if times.n_unique() < 2:
        raise TableError(f"The time column {name} has one value, so no row is later than another.")
