"""Compare a batch's columns with what AutoKStar has kept of its training rows.

Numbers and dates are read back from their features, and blanks and labels from the rows' levels.
Features that were learned from the targets are never compared: those of the training rows are
cross-fitted, so they differ from a new row's even without drift. Free text is compared by how often
its commonest words occur.
"""

from collections.abc import Sequence

import numpy as np

from kstarnn._auto.base_models.gam.model import ColumnEffect
from kstarnn._auto.base_models.gam.text import Words
from kstarnn._auto.encoding.encoders import CategoryEncoder, NumberEncoder, in_units
from kstarnn._auto.features import is_free_text
from kstarnn._auto.model import StackedModel
from kstarnn._auto.row_levels import FORGOTTEN, MISSING, ColumnLevels, RowLevels
from kstarnn._columns.column import Column
from kstarnn._columns.coordinates import read_coordinates
from kstarnn._columns.kinds import TEXT
from kstarnn._drift.points import reference_rows
from kstarnn._drift.two_sample import (
    Finding,
    compare_labels,
    compare_quantities,
    compare_shares,
    fisher_p_values,
    sample_rows,
)

# Rarer words would be biased, since a word is kept for having been common in training.
_MOST_WORDS = 50
_FEWEST_TEXTS_WITH_WORD = 30


def compare_columns(model: StackedModel, columns: Sequence[Column]) -> list[list[Finding]]:
    """Return the findings for each of a batch's `columns`."""
    encoding = model.feature_map.encoding
    levels = model.row_levels or RowLevels.recover(
        model.point_features[model.unique.of_row], encoding, model.n_fitted_rows
    )
    rows = reference_rows(model.training)
    points = model.unique.of_row[rows]
    batch_rows = sample_rows(np.arange(len(columns[0].values)))
    findings = []
    for position, encoder in enumerate(encoding.encoders):
        batch = columns[position].take(batch_rows)
        column_levels = levels.of_column(position)
        keys = column_levels.keys[column_levels.codes[rows]]
        features = model.point_features[points, slice(*encoding.starts[position : position + 2])]
        if isinstance(encoder, NumberEncoder):
            findings.append(_compare_numbers(encoder, keys, features, batch))
        elif encoder.center:
            findings.append(_compare_places(encoder, keys, features, batch))
        else:
            findings.append(_compare_levels(encoder, keys, batch))
    for effect in model.feature_map.effects:
        batch = columns[effect.column].take(batch_rows)
        if batch.kind == TEXT and isinstance(effect, ColumnEffect):
            for term in effect.terms:
                if isinstance(term, Words) and is_free_text(effect, encoding):
                    findings[effect.column] += _compare_words(term, batch)
    return findings


def _compare_numbers(
    encoder: NumberEncoder, keys: np.ndarray, features: np.ndarray, batch: Column
) -> list[Finding]:
    is_blank = keys == np.uint64(MISSING)
    if encoder.unit > 0:
        # The batch is encoded too, so that both sides are clipped and rounded alike.
        encoded = in_units(batch.values, np.nan, encoder.unit)
        training = np.where(is_blank, np.nan, features[:, 0])
        return compare_quantities(training * encoder.unit, encoded * encoder.unit, batch.kind)
    if (keys == np.uint64(FORGOTTEN)).any():
        return compare_shares(is_blank, np.isnan(batch.values), "blank")
    # A column that was constant has no feature, and its keys are the bits of its values.
    training = np.where(is_blank, np.uint64(0), keys).view(np.float64)
    return compare_quantities(np.where(is_blank, np.nan, training), batch.values, batch.kind)


def _compare_places(
    encoder: CategoryEncoder, keys: np.ndarray, features: np.ndarray, batch: Column
) -> list[Finding]:
    is_blank = keys == np.uint64(MISSING)
    findings = compare_shares(is_blank, batch.values < 0, "blank")
    training = features[~is_blank, -2:]
    offsets = np.nan_to_num(read_coordinates([*batch.labels, ""]) - encoder.center)
    offsets = offsets[batch.values[batch.values >= 0]]
    for axis, name in enumerate(("first", "second")):
        center = encoder.center[axis]
        for finding in compare_quantities(training[:, axis] + center, offsets[:, axis] + center):
            description = f"{name} coordinate: {finding.description}"
            findings.append(finding._replace(description=description))
    return findings


def _compare_levels(encoder: CategoryEncoder, keys: np.ndarray, batch: Column) -> list[Finding]:
    batch_keys = _keys_of(batch, encoder)
    if (keys == np.uint64(FORGOTTEN)).any():
        # A file of format 1 or 2 tells only its commonest labels apart, so the batch must too.
        batch_keys = np.where(np.isin(batch_keys, keys), batch_keys, np.uint64(FORGOTTEN))
    pooled = np.concatenate([keys, batch_keys])
    distinct, codes = np.unique(pooled, return_inverse=True)
    codes[pooled == np.uint64(MISSING)] = -1
    # Only hashes of the training labels are kept, but the encoder has the commonest as text.
    known = [level for level in encoder.levels[: len(keys)] if level is not None]
    known += [batch.labels[code] for code in np.unique(batch.values[batch.values >= 0]).tolist()]
    known_keys = _keys_of(Column(batch.kind, np.arange(len(known)), known), encoder)
    label_of_key = dict(zip(known_keys.tolist(), known, strict=True))
    labels = [label_of_key.get(key) for key in distinct.tolist()]
    return compare_labels(codes[: len(keys)], codes[len(keys) :], labels)


def _keys_of(column: Column, encoder: CategoryEncoder) -> np.ndarray:
    levels = ColumnLevels.read(column, encoder)
    return levels.keys[levels.codes]


def _compare_words(words: Words, batch: Column) -> list[Finding]:
    """Compare the share of distinct texts that have each common word.

    The training shares follow from idf = 1 - log(share). The rarest word that is kept occurs in two
    texts or more, which bounds the number of training texts from below.
    """
    shares = np.exp(1 - words.idf)
    n_training = round(2 / shares.min())
    common = np.argsort(-shares, kind="stable")[:_MOST_WORDS]
    common = common[shares[common] * n_training >= _FEWEST_TEXTS_WITH_WORD]
    texts = sorted({batch.labels[code] for code in batch.values[batch.values >= 0].tolist()})
    if not (len(common) and texts):
        return []
    matrix = words.matrix(Column(TEXT, np.arange(len(texts)), texts))
    counts = np.bincount(matrix.indices, minlength=len(words))[common]
    expected = shares[common]
    training_counts = (expected * n_training).round().astype(int)
    p_values = fisher_p_values(training_counts, n_training, counts, len(texts))
    observed = counts / len(texts)
    moved = np.abs(observed - expected).argmax()
    description = (
        f"other wording: a word found in {expected[moved]:.0%} of the training texts is in "
        f"{observed[moved]:.0%}"
    )
    size = float(abs(observed[moved] - expected[moved]))
    return [Finding(min(len(common) * float(p_values.min()), 1.0), size, description)]
