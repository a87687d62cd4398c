"""Converting what formats 1 and 2 stored of AutoKStar to the layout of format 3.

Only the shape of the description changes here. The reader of format 3 then checks every value.
Format 1 is format 2 without `frame` and `steering`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kstarnn._auto.base_models.trees.binning import MOST_EDGES, Bins
from kstarnn._auto.dataset import relative_weights
from kstarnn._auto.families import Outputs
from kstarnn._auto.legacy.leafwise_trees import LeafwiseTrees
from kstarnn._auto.legacy.model import join_keys
from kstarnn._auto.predictor import BASE, LOCAL_MEAN, LOCAL_RESIDUAL, SHORT_RANGE_RESIDUAL
from kstarnn._model_file.auto.base_models import describe_bins
from kstarnn._model_file.fields import Fields, pack
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet

# The names of format 3, for those of formats 1 and 2.
_COLUMN_NAMES = {
    "indicators": "n_one_hot",
    "codes": "target_encoding",
    "flags_missing": "indicates_missing",
}
_KERNEL_NAMES = {
    "mixtures": "projections",
    "smooth_scales": "matern_scales",
    "rough_scales": "laplace_scales",
    "smooth_share": "matern_share",
    "noise": "nugget",
}
_TERM_NAMES = {
    "guide": BASE,
    "neighbors": LOCAL_MEAN,
    "correction": LOCAL_RESIDUAL,
    "residual": SHORT_RANGE_RESIDUAL,
}
_RESIDUAL_NEIGHBORS = 30


def migrate(old: Fields, training: TrainingSet) -> Fields:
    """Return the record `learned` as format 3 has it. Old arrays keep their names."""
    new = {
        "frame": old.fields.get("frame"),
        "columns": [_renamed(one, _COLUMN_NAMES) for one in old.records("columns")],
        "effects": [],
        "point_features": old.text("site_features"),
        "row_points": old.text("row_sites"),
        "row_folds": old.text("row_folds"),
        "weight_unit": old.number("weight_unit"),
        "n_fitted_rows": len(training),
        "local": {
            "n_neighbors": old.integer("shortlist"),
            "kernels": [_renamed(one, _KERNEL_NAMES) for one in old.records("views")],
        },
        "coefficients": {},
        "legacy": {"ratio": old.number("ratio"), "kstar_share": old.number("kstar_share")},
    }
    if old.has("steering"):
        _add_stack(new, old, training)
    elif isinstance(training.coding, ClassCoding):  # With no stack, the families go unused.
        new["outputs"] = {"classes": Outputs.of(training, relative_weights(training)).columns}
    else:
        ones = np.ones(training.width)
        new["outputs"] = {"loss": "squared_error", "center": 0 * ones, "scale": ones}
    arrays = dict(old.arrays)
    return Fields(pack(new, arrays, "migrated"), arrays, "learned/", old.version)


def _add_stack(new: dict[str, Any], old: Fields, training: TrainingSet) -> None:
    stack = old.record("steering")
    link = stack.record("link")
    n_scores = training.width
    if isinstance(training.coding, ClassCoding):
        new["outputs"] = link.fields
        columns = link.array("classes", np.int64, (None,))
        n_scores = max(Outputs.of_classes(columns, training.coding).n_scores, 0)
    else:
        new["outputs"] = {"loss": "squared_error", **_renamed(link, {"spread": "scale"})}
    new["n_fitted_rows"] = stack.integer("fitted_rows")
    features = old.array("site_features", np.float64, (None, None))

    terms = {"neighbors"}
    if stack.has("guide"):
        terms |= {"guide", "correction"}
        new |= _base_models(stack.record("guide"), features.shape[1], n_scores)
        # These scores are out of fold. They serve every fold, and new rows too.
        scores = stack.array("row_scores", np.float64, (None, None))
        new["base_scores"] = {"values": scores[:, None], "first_final_fold": 0}
        new["legacy"]["score_kernel"] = _renamed(stack.record("score_view"), _KERNEL_NAMES)
        if stack.has("residual_view"):
            terms.add("residual")
            kernel = _renamed(stack.record("residual_view"), _KERNEL_NAMES)
            new["residual_process"] = {"n_neighbors": _RESIDUAL_NEIGHBORS, "kernels": [kernel]}
    shares = {name: stack.record("shares").number(name) for name in _TERM_NAMES if name in terms}
    new["coefficients"] = {
        _TERM_NAMES[name]: np.full(n_scores, share)
        for name, share in shares.items()
        if share or name == next(iter(shares))  # A term of 0 would only cost a search.
    }

    if stack.has("twins") and training.row_hashes is not None:
        twins = stack.record("twins")
        compared = twins.array("features", np.int64, (None,), 0, features.shape[1] - 1)
        points = old.array("row_sites", np.int64, (len(training),), 0, len(features) - 1)
        keys = join_keys(training.row_hashes.keys, features[np.ix_(points, compared)])
        weight = twins.number("share")
        new["exact_match"] = {"row_keys": keys, "weight": weight, "features": compared}


def _base_models(guide: Fields, n_features: int, n_scores: int) -> dict[str, Any]:
    effects = [
        {
            "column": effect.integer("column"),
            "terms": [_renamed(term, {"rarities": "idf"}) for term in effect.records("terms")],
        }
        for effect in guide.records("effects")
    ]
    effect_starts = n_features - n_scores * np.arange(len(effects), 0, -1)
    gam = _renamed(guide.record("curves"), {"offset": "intercept"})
    scorers = [{**gam, "kind": "gam", "effect_starts": effect_starts}]
    coefficients = [guide.number("additive_share")]
    if guide.has("forest"):
        bins = guide.record("forest").record("bins")
        edges = bins.array("edges", np.float64, (None, MOST_EDGES + 1), finite=False)
        trees = guide.record("forest").record("trees")
        scorers.append(
            {
                "kind": "leafwise_trees",
                "bins": describe_bins(Bins(bins.any_array("features"), edges)),
                **{name: trees.text(name) for name in LeafwiseTrees._fields},
            }
        )
        coefficients.append(1.0)
    ensemble = {
        "intercept": np.zeros(n_scores),
        "scorers": scorers,
        "coefficients": np.outer(coefficients, np.ones(n_scores)),
    }
    return {"effects": effects, "ensemble": ensemble}


def _renamed(record: Fields, names: Mapping[str, str]) -> dict[str, Any]:
    return {names.get(name, name): value for name, value in record.fields.items()}
