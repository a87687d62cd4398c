"""The share of `fit` that is done when each of its steps begins."""

from itertools import accumulate

from kstarnn._auto.base_models.gam.fitting import AdditiveModel
from kstarnn._auto.base_models.protocol import BaseModel
from kstarnn._auto.base_models.trees.boosting import BoostedTrees
from kstarnn._auto.config import Config
from kstarnn._runtime.progress import Progress

# Typical percentages of the time of an accurate fit, which has three tree models and two kernels.
_ENCODING = 3.0
_GAM = 15.0
_TREE_MODEL = 40 / 3
_KERNEL = 35 / 2
_STACKING = 7.0
_UNTRAINED_KERNEL = 2.0  # Its index must still be built.
_EXTRA_MODEL = 40.0  # A guess, since it may be any estimator.


class FitProgress:
    """Reports each step with the share of the planned work that comes before it."""

    def __init__(self, config: Config, report: Progress) -> None:
        self._report = report
        self._n_base_models = len(config.base_models)
        costs: dict[str | int, float] = {"encoding": _ENCODING}
        for position, base_model in enumerate(config.base_models):
            costs[position] = _cost(base_model)
        costs["kernel"] = _KERNEL if config.kernel_optimizer else _UNTRAINED_KERNEL
        costs["residual kernel"] = _KERNEL if config.residual_optimizer else 0.0
        costs["stacking"] = _STACKING if config.kernel_optimizer else 0.0
        *starts, total = accumulate(costs.values(), initial=0.0)
        self._shares = {step: start / total for step, start in zip(costs, starts, strict=True)}

    def begin(self, step: str | int, description: str) -> None:
        self._report(description, self._shares[step])

    def begin_base_model(self, position: int) -> None:
        self.begin(position, f"fitting base model {position + 1} of {self._n_base_models}")


def _cost(base_model: BaseModel) -> float:
    if isinstance(base_model, AdditiveModel):
        return _GAM
    return _TREE_MODEL if isinstance(base_model, BoostedTrees) else _EXTRA_MODEL
