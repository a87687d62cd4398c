"""Ways to plant leakage in a table whose target is `y`.

Each returns the new table, the name of the leaking column, and a description of the variant.
"""

import numpy as np
import polars as pl


def leak(frame, rng):
    y, size = frame["y"].to_numpy(), len(frame)
    if frame["y"].dtype == pl.String:
        _, codes, sizes = np.unique(y, return_inverse=True, return_counts=True)
        noisy_codes = np.where(rng.random(size) < 0.005, rng.permutation(codes), codes)
        styles = {
            "a label with slips": [f"k{code}" for code in noisy_codes],
            "a range for each class": rng.permutation(len(sizes))[codes] + rng.random(size),
            "a code": 10 * codes + rng.integers(3, size=size),
        }
        if len(sizes) == 2:
            styles["blank for one class"] = np.where(codes, rng.normal(size=size), np.nan)
    else:
        positive = (y - y.min()) / y.std() + 1
        styles = {
            "a share, rounded": (19 * positive).round(1),
            "a reciprocal, rounded": (30 / positive).round(),
            "a logarithm with noise": np.log(positive) + 0.02 * rng.normal(size=size),
        }
    style = rng.choice(list(styles))
    return frame.with_columns(extra=pl.Series(styles[style], nan_to_null=True)), "extra", style


def subjects(frame, rng):
    size, visits = len(frame), min(rng.choice([3, 6, 15]), len(frame) // 20)
    group = rng.permutation(size) // visits
    if style := rng.choice(["", "each row measured again"]):
        numbers = [values for values in frame if values.dtype == pl.Float64]
        frame = frame[group].with_columns(
            values[group] + 0.2 * (values.std() or 0) * rng.normal(size=size) for values in numbers
        )
    else:
        frame = _add_group_effect(frame, group, rng.normal(size=size)[group], rng)
    codes = 1000 + rng.permutation(9 * size)[group]
    name = str(rng.choice(["patient_id", "ref"]))
    labels = codes if rng.random() < 0.5 else [f"P{code}" for code in codes]
    style = f"{style or 'an effect of each'}, {visits} rows of {name} such as {labels[0]}"
    return frame.with_columns(pl.Series(name, labels)), name, style


def time(frame, rng):
    size, style = len(frame), rng.choice(["a random walk", "a trend"])
    drift = rng.normal(size=size).cumsum() if style == "a random walk" else np.arange(size)
    regimes = np.arange(size) * (12 if style == "a random walk" else 3) // size
    frame = _add_group_effect(frame, regimes, (drift - drift.mean()) / drift.std(), rng)
    days = np.datetime64("2020-01-01") + np.arange(size) // rng.choice([1, 4])
    frame = frame.with_columns(seen=pl.Series(days))
    return (frame if rng.random() < 0.7 else frame[rng.permutation(size)]), "seen", style


def decoys(frame, rng):
    """Return the table with added columns that resemble leakage but are harmless."""
    y, size = frame["y"], len(frame)
    numeric_target = (
        (y == y.mode().sort()[0] if y.dtype == pl.String else y).to_numpy().astype(float)
    )
    # The strong column explains 90% of a numeric target's variance, or misclassifies about one row
    # in 20.
    spread = 0.3 if y.dtype == pl.String else numeric_target.std() / 3
    signal = numeric_target + 2 * numeric_target.std() * rng.normal(size=size)
    return frame.with_columns(
        seen=pl.Series(np.datetime64("2020-01-01") + np.arange(size)),
        patient_id=1000 + rng.permutation(size) // 4,
        region=pl.Series([f"r{place}" for place in 12 * signal.argsort().argsort() // size]),
        strong=numeric_target + spread * rng.normal(size=size),
    )


def _add_group_effect(frame, group, effect, rng):
    """Add `effect` to a numeric target. For classes, give most rows the class of their group."""
    y = frame["y"]
    if y.dtype != pl.String:
        return frame.with_columns(y=y + rng.choice([0.5, 1]) * y.std() * effect)
    group_classes = (
        y.unique().sort().sample(len(y), with_replacement=True, seed=int(rng.integers(99)))
    )
    return frame.with_columns(
        y=group_classes[group].zip_with(pl.Series(rng.random(len(y)) < 0.6), y)
    )


PLANTS = {"leak": leak, "subjects": subjects, "time": time}
