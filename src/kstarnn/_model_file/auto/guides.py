"""The guides: curves, effects and trees. Kernels trust their indices, so each is checked."""

from typing import Any

import numpy as np

from kstarnn._auto.encoding.encoders import Categories, Encoding
from kstarnn._auto.guides.additive import Additive, Curves, Effect, Levels, Term
from kstarnn._auto.guides.forest import MOST_EDGES, Bins, Forest, Trees
from kstarnn._auto.guides.guide import Guide
from kstarnn._auto.guides.words import MOST_BUCKETS, Words
from kstarnn._model_file.fields import HUGE, Fields


def describe_guide(guide: Guide) -> dict[str, Any]:
    forest = guide.forest
    return {
        "curves": guide.additive.curves._asdict(),
        "effects": [
            {"column": column, "terms": list(map(_describe_term, terms, tables))}
            for column, terms, tables in guide.additive.effects
        ],
        "additive_share": guide.additive_share,
        "forest": forest and {"bins": forest.bins._asdict(), "trees": forest.trees._asdict()},
    }


def restore_guide(record: Fields, encoding: Encoding, width: int) -> Guide:
    """The guide gives `width` scores."""
    effects = [_restore_effect(one, encoding, width) for one in record.records("effects")]
    additive = Additive(_restore_curves(record.record("curves"), encoding.width, width), effects)
    forest = None
    if record.has("forest"):
        n_features = encoding.width + len(additive.owners)
        bins = _restore_bins(record.record("forest").record("bins"), n_features)
        trees = _restore_trees(record.record("forest").record("trees"), len(bins.features), width)
        forest = Forest(bins, trees)
    return Guide(additive, record.number("additive_share", 0, HUGE), forest)


def _describe_term(term: Term, table: np.ndarray) -> dict[str, Any]:
    if isinstance(term, Levels):
        return {"levels": term.labels, "table": table}
    words = {"n_buckets": term.n_buckets, "buckets": term.buckets, "rarities": term.rarities}
    return {**words, "table": table}


def _restore_effect(record: Fields, encoding: Encoding, width: int) -> Effect:
    column, stored = (
        record.integer("column", 0, len(encoding.encoders) - 1),
        record.records("terms"),
    )
    if not isinstance(encoding.encoders[column], Categories):
        record.refuse("column", "is not a column of text")
    terms = list(map(_restore_term, stored))
    if not terms or not all(map(len, terms)):
        record.refuse("terms", "is empty")
    tables = [
        one.array("table", np.float64, (len(term), width), -HUGE, HUGE)
        for one, term in zip(stored, terms, strict=True)
    ]
    return Effect(column, terms, tables)


def _restore_term(record: Fields) -> Term:
    if record.has("levels"):
        return Levels(record.levels("levels"))
    size = record.integer("n_buckets", 1, MOST_BUCKETS)
    buckets = record.array("buckets", np.int32, (None,), 0, size - 1)
    return Words(size, buckets, record.array("rarities", np.float64, buckets.shape, 1, HUGE))


def _restore_curves(record: Fields, n_features: int, width: int) -> Curves:
    features = record.array("features", np.int64, (None,), 0, n_features - 1)
    knots = record.array("knots", np.float64, (len(features), None), -1e101, 1e101)
    if knots.shape[1] < 2 or (np.diff(knots) < 0).any() or (knots[:, 0] == knots[:, 1]).any():
        record.refuse("knots", "is not in rising order")
    heights = record.array("heights", np.float64, (*knots.shape, width), -HUGE, HUGE)
    return Curves(
        features, knots, heights, record.array("offset", np.float64, (width,), -HUGE, HUGE)
    )


def _restore_bins(record: Fields, n_features: int) -> Bins:
    features = record.array("features", np.int64, (None,), 0, n_features - 1)
    edges = record.array("edges", np.float64, (len(features), MOST_EDGES + 1), finite=False)
    if not (edges[:, 1:] >= edges[:, :-1]).all():
        record.refuse("edges", "is not in rising order")
    return Bins(features, edges)


def _restore_trees(record: Fields, n_features: int, width: int) -> Trees:
    sizes = record.array("sizes", np.uint8, (None,))
    splits = (int(sizes.sum()),)
    return Trees(
        sizes,
        record.array("scores", np.int32, sizes.shape, 0, width - 1),
        record.array("leaves", np.uint8, splits),
        record.array("features", np.int32, splits, 0, n_features - 1),
        record.array("cuts", np.uint8, splits),
        record.array("values", np.float64, (splits[0] + len(sizes),), -HUGE, HUGE),
    )
