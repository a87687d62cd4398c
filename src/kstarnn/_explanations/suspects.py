"""The training rows whose neighbours contradict their labels."""

import numpy as np

from kstarnn._explanations.frames import Columns, naming
from kstarnn._uncertainty.conformal import Conformal


def suspects(judge: Conformal) -> Columns:
    """Return the columns of `suspect_labels`, for every row."""
    training = judge.training
    training.check_can_hold_out()
    parts = map(judge.doubt, judge.held_out_parts(np.arange(len(training))))
    predictions, scores = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = np.argsort(-scores, kind="stable")
    return {
        **naming(training, order),
        "target": training.coding.spell(training.coding.compact(training.targets)[order]),
        "prediction": predictions[order],
        "score": scores[order],
    }
