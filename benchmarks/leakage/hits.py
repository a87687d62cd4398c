"""How often the leakage checks find planted leakage, and how often they raise a false alarm.

    python -m benchmarks.leakage.hits FOLDER [--seed N]

The last column of each table in the folder is its target. Each table is checked as it is, and again
with leakage planted in a sample of 900 rows. Planted leakage counts only if it matters: the error
(RMSE or Brier score) of AutoKStar's fast preset must be larger on a fair split, by a factor in
WORSE. The decoys are a date, an identifier, a category and a strong predictor that leak nothing, so
a warning about one is a false alarm.
"""

import argparse
import time
import warnings
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.leakage.planted import PLANTS, decoys
from kstarnn._report.leakage import describe
from kstarnn._tables.table import ReadOptions
from kstarnn._workflow.evaluation.splits import plan_folds
from kstarnn._workflow.leakage.checks import check_skill, check_table
from kstarnn._workflow.leakage.overlap import find_overlap
from kstarnn._workflow.model import fit_model
from kstarnn._workflow.options import TrainingOptions
from kstarnn._workflow.preparation import read_training
from kstarnn._workflow.scores import scores
from kstarnn._workflow.source import TableSource

PLANTED_ROWS, WORSE = 900, (1.25, 1.1)


def read(table, target="y", **options):
    source = TableSource(table, ReadOptions(), lambda note: None)
    return read_training(source, TrainingOptions(target, fast=True, **options))


def error(training):
    """Return the model's error on the last of three folds."""
    split = list(plan_folds(training, 3).splits)[-1]
    model = fit_model(split.training)
    assessment, actual = model.assess(split.test, []), split.test.values["y"]
    if training.task == "regression":
        return scores(actual.to_numpy(), assessment.prediction)["rmse"]
    truth = actual.to_numpy()[:, None] == model.classes.to_numpy()
    return np.mean(np.square(assessment.probabilities - truth).sum(axis=1) + ~truth.any(axis=1))


def has_no_skill(training):
    return bool(check_skill("y", fit_model(training).held_out_answers(training.design)))


def detects_overlap(frame, task, rng, share):
    """Return whether the overlap check warns when this share of the test rows is from training."""
    frame = frame.unique(maintain_order=True)
    cut = 3 * len(frame) // 4
    copied = rng.permutation(cut)[: round(share * (len(frame) - cut))]
    test = pl.concat([frame[cut:], frame[copied]])
    training, unscored = read(frame[:cut], task=task), np.zeros(len(test))
    test = read(pl.concat([frame[:cut], test]), task=task).values[cut:]
    return bool(find_overlap(training, test, unscored, unscored))


def sample(training, rng):
    """Return some rows under plain names, with classes as text."""
    y = training.column(training.target.name)
    y = y if training.task == "regression" else "c" + y.cast(pl.String)
    frame = training.features.rename(lambda name: f"{name}_").with_columns(y=y)
    return frame[rng.permutation(len(frame))[:PLANTED_ROWS]]


def study(path, seed, tally):
    rng = np.random.default_rng([seed, zlib.crc32(path.name.encode())])
    training = read(str(path), "last")
    start = time.process_time()
    problems = check_table(training)
    print(f"{path.name}: checked in {time.process_time() - start:.2f} s", flush=True)
    frame, task = sample(training, rng), training.task
    tally["warned of: the table as it is", bool(problems)] += 1
    for problem in problems:
        print("  as it is:", describe(problem))
    tally["warned of: a fair test table", detects_overlap(frame, task, rng, 0)] += 1
    if has_no_skill(read(frame, task=task)):
        print(f"  as it is: no skill on {len(frame)} rows")
    for kind, plant in PLANTS.items():
        planted, column, style = plant(frame, rng)
        leaky = read(planted, task=task)
        detected = (kind, column) in [
            (problem.kind, problem.column) for problem in check_table(leaky)
        ]
        option = {"leak": {"ignore": [column]}, "subjects": {"group": column}}
        fair = read(planted, task=task, **option.get(kind, {"time": column}))
        ratio = error(fair) / max(error(leaky), 1e-12)
        for least in WORSE:
            tally[f"found, if {least} times worse: {kind}", detected] += ratio >= least
        if ratio >= min(WORSE) and not detected:
            print(f"  missed: {kind}, {style}; the error is {ratio:.2f} times worse")
    tally["found: repeated rows", detects_overlap(frame, task, rng, rng.choice([0.1, 0.3, 1]))] += 1
    shuffled = frame.with_columns(pl.col("y").shuffle(seed))
    tally["found: no skill", has_no_skill(read(shuffled, task=task))] += 1
    decoyed = decoys(frame, rng)
    problems = [t for t in check_table(read(decoyed, task=task)) if t.column not in frame.columns]
    tally["warned of: a decoy", bool(problems)] += 1
    for problem in problems:
        print("  a decoy:", describe(problem))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments, tally = parser.parse_args(), Counter()
    warnings.simplefilter("ignore")
    for path in sorted(arguments.folder.rglob("*")):
        if path.is_file() and path.suffix not in (".json", ".md"):
            study(path, arguments.seed, tally)
    print("\n| | tables |\n| --- | ---: |")
    for name in sorted({name for name, _ in tally}):
        print(f"| {name} | {tally[name, True]} of {tally[name, True] + tally[name, False]} |")


if __name__ == "__main__":
    main()
