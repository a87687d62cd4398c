"""Find a column that names subjects, whose rows tell on each other across shuffled folds."""

import re
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._workflow.folds import Positions, StudyDesign, as_groups, dense
from kstarnn._workflow.roles import words_of
from kstarnn._workflow.training import TrainingTable
from kstarnn._workflow.traps.probe import FOLDS, ROWS, Probe, level_means, target_matrix
from kstarnn._workflow.traps.trap import Trap

_SUBJECT_NAME = re.compile(
    "(subj|subject|patient|participant|person|respondent|customer|client|user|student|employee"
    "|account|household|player|speaker|animal|device|session) ?(id|name|code|number|num|no|nr)?"
)
_ID_NAME = re.compile("(.* )?(id|uuid|identifier)|id .*")
# The less a column's name says, the more values it needs to pass for more than a category.
_FEWEST_SUBJECTS, _FEWEST_IDS, _FEWEST_UNNAMED = 5, 12, 20
# Unlike an ordinary category, subjects outnumber the rows of each by this factor...
_OUTNUMBER = 4
# ...or have a trait: another column, of whose variance this little is left within a subject.
_TRAIT_LEFT = 0.1
# Each costs two runs of the probe.
_MOST_TESTED = 2
_ROWS_OF_EACH = 30


def find_subjects(training: TrainingTable, columns: list[pl.Series]) -> Trap | None:
    """Test the likeliest of `columns`, which have a value for each training row."""
    suspects = []
    for values in filter(_recurs, columns):
        groups = as_groups(values)
        rows = _sample_whole(groups)
        groups, targets = dense(groups[rows]), target_matrix(training, rows)
        evidence, named = _explained(groups, targets), _fewest_values(values.name) < _FEWEST_UNNAMED
        # Unlike a measurement, an identifier says nothing about the rows of the next value.
        if values.dtype.is_numeric() and not named:
            evidence -= 2 * max(0, _explained_by_next(groups, targets))
        # The spread of `evidence` if the values have nothing to do with the target.
        chance = np.sqrt(2 * groups.max() / len(rows) / max(1, len(rows) - groups.max()))
        if evidence > (0 if named else max(0.02, 2.5 * chance)):
            suspects.append((named, evidence, values, rows, groups))
    suspects.sort(key=lambda suspect: suspect[:2], reverse=True)
    tested = 0
    for named, _, values, rows, groups in suspects[: 3 * _MOST_TESTED]:
        probe = Probe.of(training, rows)
        if named or _are_many(values) or _has_trait(probe.without([values.name]), groups):
            if trap := _test(probe, values, groups):
                return trap
            if (tested := tested + 1) == _MOST_TESTED:
                break
    return None


def _fewest_values(name: str) -> int:
    name = " ".join(words_of(name))
    if _SUBJECT_NAME.fullmatch(name):
        return _FEWEST_SUBJECTS
    return _FEWEST_IDS if _ID_NAME.fullmatch(name) else _FEWEST_UNNAMED


def _recurs(values: pl.Series) -> bool:
    known = values.drop_nulls()
    if values.dtype.is_numeric():
        if (known != known.round()).any():
            return False
    elif values.dtype != pl.String:
        return False
    sizes = known.unique_counts().to_numpy()
    return (
        len(sizes) >= _fewest_values(values.name)
        and sizes[sizes > 1].sum() >= 0.3 * len(values)
        and sizes.max() <= 0.3 * len(values)
    )


def _are_many(values: pl.Series) -> bool:
    return values.n_unique() ** 2 >= _OUTNUMBER * len(values)


def _sample_whole(groups: Positions) -> Positions:
    """Sample groups, and not rows, which would leave a large table without a repeat."""
    rng, sizes = np.random.default_rng(0), np.bincount(groups)
    rows = rng.permutation(len(groups))
    rows = rows[np.argsort(rng.permutation(len(sizes))[groups[rows]], kind="stable")]
    starts = np.flatnonzero(np.diff(groups[rows], prepend=-1))
    place = np.arange(len(rows)) - np.repeat(starts, sizes[groups[rows[starts]]])
    return np.sort(rows[place < max(_ROWS_OF_EACH, ROWS // len(sizes))][:ROWS])


def _standardized(values: NDArray[Any]) -> NDArray[np.float64]:
    centered = values - values.mean(axis=0)
    centered = centered / (np.abs(centered).max() or 1.0)
    return centered / (np.sqrt(np.square(centered).sum(axis=1).mean()) or 1.0)


def _explained(groups: Positions, values: NDArray[Any]) -> float:
    """Return the share of variance that two rows of one group have in common."""
    values, repeats = _standardized(values), len(groups) - groups.max() - 1
    if not (values.any() and repeats):
        return 0.0
    return 1 - float(np.square(values - level_means(groups, values, groups, 0)).sum() / repeats)


def _explained_by_next(groups: Positions, values: NDArray[Any]) -> float:
    """Return the share of variance that rows of consecutive groups have in common."""
    sums = np.column_stack([np.bincount(groups, v) for v in _standardized(values).T])
    sizes = np.bincount(groups)
    products = (sums[1:] * sums[:-1]).sum(axis=1) / (sizes[1:] * sizes[:-1])
    return float(np.average(products, weights=sizes[1:] + sizes[:-1]))


def _has_trait(probe: Probe, groups: Positions) -> bool:
    # A broader category, such as a city's country, is no trait. Nor are a few classes' codes.
    traits: list[NDArray[Any]] = [
        codes[:, None] for codes in probe.numbers.values() if codes.max() > 2
    ]
    if probe.classes is not None and groups.max() >= 3 * probe.targets.shape[1]:
        traits.append(probe.targets)
    return any(_explained(groups, trait) > 1 - _TRAIT_LEFT for trait in traits)


def _test(probe: Probe, values: pl.Series, groups: Positions) -> Trap | None:
    # A column of numbers stays in both runs, so a smooth effect such as age's does as well in both.
    recalling = probe.recalling(values.name, groups)
    shuffled = recalling.held_out_errors(StudyDesign(len(groups)).folds(FOLDS, probe.classes))
    apart = probe.held_out_errors(
        StudyDesign(len(groups), groups).folds(FOLDS, probe.classes), groups
    )
    if not probe.much_worse(shuffled, apart, groups):
        return None
    facts = {"values": values.drop_nulls().n_unique(), "rows": len(values)}
    return Trap("subjects", values.name, probe.metric, (shuffled.mean(), apart.mean()), facts)
