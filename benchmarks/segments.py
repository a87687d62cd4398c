"""How often `evaluate --by` marks a difference when there is none, and when there is one.

Run it with `python benchmarks/segments.py`. The residuals are simulated, so no model is fitted.
"""

import numpy as np
import polars as pl

from kstarnn._workflow.evaluation.segments import RowResults, Segment, find_segments

N_ROWS = 2_000
N_TRIALS = 200
ROWS_PER_GROUP = 20
KINDS = ("normal", "skewed", "rare event", "weighted", "grouped")


def trial(kind: str, n_levels: int, shift: float, rng: np.random.Generator) -> list[Segment]:
    """Simulate one evaluation, in which level 0 is biased by `shift` standard deviations."""
    units = np.arange(N_ROWS)
    levels = rng.integers(n_levels, size=N_ROWS)
    weights = rng.lognormal(size=N_ROWS) if kind == "weighted" else np.ones(N_ROWS)
    residuals = rng.normal(size=N_ROWS)
    if kind == "skewed":
        residuals = np.exp(0.5) - np.exp(residuals)
    elif kind == "rare event":
        residuals = 0.05 - (rng.random(N_ROWS) < 0.05)
    elif kind == "grouped":
        units = units // ROWS_PER_GROUP
        levels = levels[units]
        residuals += rng.normal(size=N_ROWS)[units]
    residuals += shift * residuals.std() * (levels == 0)
    errors = np.abs(residuals)
    covered = errors <= np.quantile(errors, 0.9)
    rows = RowResults(np.zeros(N_ROWS), residuals, errors, covered, weights)
    return find_segments(pl.Series(levels.astype(str)), rows, units)


def main() -> None:
    rng = np.random.default_rng(0)
    print("residuals   levels  false alarms  finds a bias of 0.5 SD")
    for kind in KINDS:
        for n_levels in (2, 10, 50):
            null, biased = (
                [trial(kind, n_levels, shift, rng) for _ in range(N_TRIALS)] for shift in (0, 0.5)
            )
            alarms = np.mean([any(segment.marked for segment in table) for table in null])
            power = np.mean([t[0].level == "0" and "bias" in t[0].marked for t in biased])
            print(f"{kind:<11} {n_levels:>6} {alarms:>13.1%} {power:>23.0%}")


if __name__ == "__main__":
    main()
