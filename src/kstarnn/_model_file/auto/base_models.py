"""The base models and their effects. Compiled code trusts its indices, so each is checked."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kstarnn._auto.base_models.ensemble import Ensemble
from kstarnn._auto.base_models.gam.model import ColumnEffect, Gam, Levels, Term
from kstarnn._auto.base_models.gam.text import MOST_BUCKETS, TOKENIZER, Words
from kstarnn._auto.base_models.protocol import Scorer
from kstarnn._auto.base_models.trees.binning import MOST_EDGES, Bins
from kstarnn._auto.base_models.trees.forest import MOST_DEPTH, Forest, Trees, dequantize, quantize
from kstarnn._auto.encoding.encoders import CategoryEncoder, Encoding
from kstarnn._auto.features import Effect
from kstarnn._auto.legacy.leafwise_trees import LeafwiseForest, LeafwiseTrees
from kstarnn._model_file.fields import HUGE, Fields


def describe_ensemble(ensemble: Ensemble) -> dict[str, Any]:
    formats = {one.type: (kind, one) for kind, one in _SCORERS.items()}
    scorers = []
    for scorer in ensemble.scorers:
        kind, scorer_format = formats[type(scorer)]
        scorers.append({"kind": kind, **scorer_format.describe(scorer)})
    return {**ensemble._asdict(), "scorers": scorers}


def restore_ensemble(record: Fields, n_features: int, n_scores: int) -> Ensemble:
    scorers = [
        _SCORERS[one.choice("kind", _SCORERS)].restore(one, n_features, n_scores)
        for one in record.records("scorers")
    ]
    coefficients = record.array("coefficients", np.float64, (len(scorers), n_scores), 0, HUGE)
    return Ensemble(_restore_intercept(record, n_scores), scorers, coefficients)


def describe_effect(effect: Effect) -> dict[str, Any]:
    assert isinstance(effect, ColumnEffect)
    terms = list(map(_describe_term, effect.terms, effect.tables))
    return {"column": effect.column, "terms": terms}


def restore_effect(record: Fields, encoding: Encoding, n_scores: int) -> ColumnEffect:
    column = record.integer("column", 0, len(encoding.encoders) - 1)
    if not isinstance(encoding.encoders[column], CategoryEncoder):
        record.refuse("column", "is not a column of text")
    stored = record.records("terms")
    terms = list(map(_restore_term, stored))
    if not terms or not all(map(len, terms)):
        record.refuse("terms", "is empty")
    tables = [
        one.array("table", np.float64, (len(term), n_scores), -HUGE, HUGE)
        for one, term in zip(stored, terms, strict=True)
    ]
    return ColumnEffect(column, terms, tables)


def _describe_term(term: Term, table: np.ndarray) -> dict[str, Any]:
    if isinstance(term, Levels):
        return {"levels": term.labels, "table": table}
    return {
        "n_buckets": term.n_buckets,
        "buckets": term.buckets,
        "idf": term.idf,
        "tokenizer": term.tokenizer,
        "table": table,
    }


def _restore_term(record: Fields) -> Term:
    if record.has("levels"):
        return Levels(record.levels("levels"))
    size = record.integer("n_buckets", 1, MOST_BUCKETS)
    buckets = record.array("buckets", np.int32, (None,), 0, size - 1)
    idf = record.array("idf", np.float64, buckets.shape, 1, HUGE)
    tokenizer = record.integer("tokenizer", 1, TOKENIZER) if record.has("tokenizer") else 1
    return Words(size, buckets, idf, tokenizer)


def _restore_intercept(record: Fields, n_scores: int) -> np.ndarray:
    return record.array("intercept", np.float64, (n_scores,), -HUGE, HUGE)


def _restore_gam(record: Fields, n_features: int, n_scores: int) -> Gam:
    features = record.array("features", np.int64, (None,), 0, n_features - 1)
    knots = record.array("knots", np.float64, (len(features), None), -1e101, 1e101)
    if knots.shape[1] < 2 or (np.diff(knots) < 0).any() or (knots[:, 0] == knots[:, 1]).any():
        record.refuse("knots", "is not in rising order")
    heights = record.array("heights", np.float64, (*knots.shape, n_scores), -HUGE, HUGE)
    starts = record.array("effect_starts", np.int64, (None,), 0, n_features - n_scores)
    return Gam(_restore_intercept(record, n_scores), features, knots, heights, starts)


def _describe_forest(forest: Forest) -> dict[str, Any]:
    outputs = []
    for trees in forest.outputs:
        leaves, exponents = quantize(trees.values)
        outputs.append({**trees._asdict(), "values": leaves, "exponents": exponents})
    return {"intercept": forest.intercept, "bins": describe_bins(forest.bins), "outputs": outputs}


def _restore_forest(record: Fields, n_features: int, n_scores: int) -> Forest:
    bins = _restore_bins(record.record("bins"), n_features)
    outputs = []
    for one in record.records("outputs"):
        first_score = one.integer("first_score", 0, n_scores - 1)
        features = one.array("features", np.int32, (None, None), 0, len(bins.features) - 1)
        n_trees, depth = features.shape
        if depth > MOST_DEPTH:
            one.refuse("features", "has too many levels")
        leaves = one.array("values", np.int8, (n_trees, None, 2**depth))
        values = dequantize(leaves, one.array("exponents", np.int8, (n_trees,), high=64))
        if first_score + values.shape[1] > n_scores:
            one.refuse("values", "has too many scores")
        thresholds = one.array("thresholds", np.uint8, features.shape)
        outputs.append(Trees(first_score, features, thresholds, values))
    return Forest(_restore_intercept(record, n_scores), bins, outputs)


def describe_bins(bins: Bins) -> dict[str, Any]:
    """Leave out the padding."""
    edges = bins.edges[np.isfinite(bins.edges)]
    return {"features": bins.features, "n_edges": bins.n_edges.astype(np.int64), "edges": edges}


def _restore_bins(record: Fields, n_features: int) -> Bins:
    features = record.array("features", np.int64, (None,), 0, n_features - 1)
    counts = record.array("n_edges", np.int64, features.shape, 0, MOST_EDGES)
    edges = np.full((len(features), MOST_EDGES + 1), np.inf)
    stored = record.array("edges", np.float64, (int(counts.sum()),))
    edges[np.arange(MOST_EDGES + 1) < counts[:, None]] = stored
    if not (edges[:, 1:] >= edges[:, :-1]).all():
        record.refuse("edges", "is not in rising order")
    return Bins(features, edges)


def _describe_leafwise(forest: LeafwiseForest) -> dict[str, Any]:
    return {"bins": describe_bins(forest.bins), **forest.trees._asdict()}


def _restore_leafwise(record: Fields, n_features: int, n_scores: int) -> LeafwiseForest:
    bins = _restore_bins(record.record("bins"), n_features)
    sizes = record.array("sizes", np.uint8, (None,))
    splits = (int(sizes.sum()),)
    trees = LeafwiseTrees(
        sizes,
        record.array("scores", np.int32, sizes.shape, 0, n_scores - 1),
        record.array("leaves", np.uint8, splits),
        record.array("features", np.int32, splits, 0, len(bins.features) - 1),
        record.array("cuts", np.uint8, splits),
        record.array("values", np.float64, (splits[0] + len(sizes),), -HUGE, HUGE),
    )
    return LeafwiseForest(bins, trees, n_scores)


class _Format(NamedTuple):
    type: type
    describe: Callable[[Any], dict[str, Any]]
    restore: Callable[[Fields, int, int], Scorer]  # Given the numbers of features and of scores.


_SCORERS = {
    "gam": _Format(Gam, Gam._asdict, _restore_gam),
    "symmetric_trees": _Format(Forest, _describe_forest, _restore_forest),
    "leafwise_trees": _Format(LeafwiseForest, _describe_leafwise, _restore_leafwise),
}
