"""The choices that `fit` makes from the preset and the size of the table.

An ablation replaces fields of a `Config`. Other constants stand beside their code.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kstarnn._auto.base_models.gam.fitting import AdditiveModel
from kstarnn._auto.base_models.protocol import BaseModel
from kstarnn._auto.base_models.trees.boosting import BoostedTrees
from kstarnn._auto.local.training import Optimizer

PRESETS = ("accurate", "fast")

# Fewer rows cannot validate a base model, and each score costs a share of the fit and the file.
_FEWEST_ROWS_FOR_GAM = 40
_MOST_SCORES_FOR_GAM = 128
_FEWEST_ROWS_FOR_TREES = 100
_MOST_SCORES_FOR_TREES = 12


@dataclass(frozen=True)
class Config:
    loss: str  # A regressor's.
    monotone: Mapping[int, int]  # The direction, 1 or -1, of each constrained column.

    n_folds: int
    base_models: Sequence[BaseModel]  # In order: each may build on those before it.

    n_kernel_folds: int  # It divides `n_folds`.
    kernel_optimizer: Optimizer | None  # None leaves the kernel untrained, and out of the stack.
    residual_optimizer: Optimizer | None  # None leaves out the second process.
    # Added to each feature's importance to the base models, whose mean is 1, where the kernel
    # starts. Training seldom brings back a feature that starts near zero.
    least_importance: float
    # The counts to try. With the solver's two extra rows, each fills whole panels of its matrix.
    n_neighbors: Sequence[int]
    # For the process of the residuals. Its effects are very local, so more would only cost time.
    n_residual_neighbors: int

    # Minimum improvements, as shares of the validation error.
    least_gain_of_search: float
    least_gain_of_doubling: float  # Twice the neighbors cost three or four times as much.
    least_gain_of_residual_process: float

    exact_match: bool
    most_validation_rows: int = 8000


def configure(
    preset: str,
    n_rows: int,
    n_scores: int,
    loss: str = "squared_error",
    monotone: Mapping[int, int] | None = None,
) -> Config:
    """Return the configuration for so many usable rows, and so many classes or outputs."""
    if not isinstance(preset, str) or preset not in PRESETS:
        raise ValueError(f"preset must be one of {PRESETS}; got {preset!r}.")
    is_fast = preset == "fast"
    is_small = n_rows <= 2500
    has_trees = n_rows >= _FEWEST_ROWS_FOR_TREES and n_scores <= _MOST_SCORES_FOR_TREES

    base_models: list[BaseModel] = []
    # Only a base model can use a constrained column.
    if (n_rows >= _FEWEST_ROWS_FOR_GAM or monotone) and n_scores <= _MOST_SCORES_FOR_GAM:
        base_models.append(AdditiveModel())
    if has_trees:
        base_models += _tree_models(n_rows, is_fast)

    # The fast preset skips the local process only where trees can find the interactions.
    trains_kernels = not (is_fast and has_trees)
    # Training takes more steps for more rows, and beyond 6,000 rows only slowly more.
    n_steps = min(max(n_rows // 24, 60), 250 + n_rows // 400)
    kernel_optimizer = Optimizer(
        n_steps, learning_rate=0.6, beta_2=0.995, warm_up=0.0, random_every=3, noise_decay=0.8
    )
    # Residuals have no trend, and their size differs from place to place.
    residual_optimizer = Optimizer(
        n_steps, learning_rate=1.0, beta_2=0.95, warm_up=0.0, random_every=4, noise_decay=0.0
    )
    return Config(
        loss=loss,
        monotone=monotone or {},
        exact_match=not monotone,
        n_folds=8 if n_rows <= 5000 and n_scores <= 3 and not is_fast else 4,
        base_models=base_models,
        n_kernel_folds=4 if is_small else 2,
        kernel_optimizer=kernel_optimizer if trains_kernels else None,
        residual_optimizer=None if is_fast or is_small else residual_optimizer,
        least_importance=1.0 if is_small and trains_kernels else 0.1,
        n_neighbors=(30, 62, 126) if trains_kernels else (14,),
        n_residual_neighbors=14,
        least_gain_of_search=0.01 if is_fast else 0.003,
        least_gain_of_doubling=0.004 if is_small else 0.012,
        least_gain_of_residual_process=0.004,
    )


def _tree_models(n_rows: int, is_fast: bool) -> list[BoostedTrees]:
    """Return tree models that err in different ways, so that the stack can suit the table."""
    # At this depth, a tree has nearly as many leaves as the root of the number of rows.
    depth = int(np.clip(np.log2(n_rows) / 2 - 0.2, 3, 7))
    rounds = int(np.clip(n_rows // 40, 400, 1000))
    rates = (0.02, 0.13)
    if is_fast:
        rounds = rounds // 20 * 10
        rates = (0.07, 0.2)
    # Deep trees that see most of the data find sharp, clean structure.
    deep = BoostedTrees(depth + 1, rounds, *rates, l2=1.0, row_share=0.85, feature_share=0.7)
    # Trees that start from the GAM need only find what is not additive.
    interactions = BoostedTrees(depth - 1, rounds, *rates, on_residuals=True)
    return [deep, interactions]
