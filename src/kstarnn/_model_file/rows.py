"""The stored form of the training set: targets, weights, groups, labels, times and hashes."""

from typing import Any

import numpy as np

from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._model_file.fields import Fields
from kstarnn._model_file.values import decode_labels, encode_labels, refuse
from kstarnn._training_set.coding import ClassCoding, Coding, NumberCoding
from kstarnn._training_set.row_hashes import RowHashes
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.times import Times
from kstarnn._weights.blocks import Targets


def describe_targets(coding: Coding, targets: Targets) -> dict[str, Any]:
    if isinstance(coding, NumberCoding):
        return {"values": coding.decode(targets)}
    fallback = refuse("y", "Use text or numbers for the classes.")
    return {
        "classes": [{"labels": encode_labels(labels, fallback)} for labels in coding.classes],
        "codes": coding.compact(targets).astype(np.int32),
    }


def restore_numbers(record: Fields) -> tuple[NumberCoding, Targets]:
    flat = record.any_array("values").ndim == 1
    values = record.array("values", np.float64, (None,) if flat else (None, None))
    if not values.size:
        record.refuse("values", "is empty")
    return NumberCoding(flat), values.reshape(len(values), -1)


def restore_classes(record: Fields) -> tuple[ClassCoding, Targets]:
    classes = tuple(decode_labels(output, "labels") for output in record.records("classes"))
    codes = record.array("codes", np.int32, (None, len(classes)), low=0)
    if not codes.size or (codes.max(axis=0) >= [len(labels) for labels in classes]).any():
        record.refuse("codes", "does not fit the classes")
    if any(len(set(labels.tolist())) < len(labels) for labels in classes):
        record.refuse("classes", "has a label twice")
    coding = ClassCoding(classes)
    return coding, coding.from_codes(codes)


def describe_rows(rows: TrainingSet) -> dict[str, Any]:
    # Row and group labels do not affect predictions, so those of an unusual type are saved as text.
    return {
        "weights": rows.weights,
        "sample_weights": rows.sample_weights,
        "groups": rows.groups,
        "group_labels": None if rows.groups is None else encode_labels(rows.group_labels, str),
        "labels": None if rows.names is None else encode_labels(rows.names, str),
        "times": rows.times
        and {"values": rows.times.values, "schema": rows.times.schema.to_json()},
        "fingerprints": rows.row_hashes and rows.row_hashes._asdict(),
    }


def restore_rows(record: Fields, coding: Coding, targets: Targets) -> TrainingSet:
    count = targets.shape[0]
    groups = group_labels = None
    if record.has("groups"):
        group_labels = decode_labels(record, "group_labels")
        groups = record.array("groups", np.int32, (count,), 0, len(group_labels) - 1)
    names = decode_labels(record, "labels", count) if record.has("labels") else None
    weights, sample_weights = (
        _weights(record, name, count) for name in ("weights", "sample_weights")
    )
    times = _restore_times(record.record("times"), count) if record.has("times") else None
    row_hashes = (
        _restore_row_hashes(record.record("fingerprints"), count)
        if record.has("fingerprints")
        else None
    )
    return TrainingSet(
        coding, targets, weights, groups, names, sample_weights, group_labels, times, row_hashes
    )


def _restore_times(record: Fields, count: int) -> Times:
    schema = restore_schema(record, "schema", 1)
    return Times(record.array("values", np.float64, (count,)), schema)


def restore_schema(record: Fields, name: str, width: int) -> FrameSchema:
    try:
        schema = FrameSchema.from_json(record.fields[name])
    except (KeyError, OverflowError, TypeError, ValueError):
        record.refuse(name, "is not a description of columns")
    if len(schema.readers) != width:
        record.refuse(name, "does not fit the columns")
    return schema


def _restore_row_hashes(record: Fields, count: int) -> RowHashes:
    keys = record.array("keys", np.uint64, (count,), finite=False)
    return RowHashes(keys, record.number("coincidence", 0, 1), record.number("crowding", 0, 1))


def _weights(record: Fields, name: str, count: int) -> np.ndarray | None:
    if not record.has(name):
        return None
    weights = record.array(name, np.float64, (count,), low=0)
    if not weights.any():
        record.refuse(name, "is zero for every row")
    return weights
