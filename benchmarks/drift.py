"""How often `drift` finds a damaged column, and how often it reports one in an untouched batch.

    python -m benchmarks.drift FOLDER [--trials 8]

Each table is shuffled, and a fast AutoKStar is fitted once on up to 3,000 rows. A batch is 1,000 of
the other rows, drawn at random. A trial damages one column, which is also drawn at random, and
succeeds if that column is reported. Scaling and zeroing take a column of numbers that varies, and
that they change: rounding undoes the scaling of a column of 0 and 1.
"""

import warnings
from collections import Counter

import numpy as np

import kstarnn
from benchmarks.auto.tables import parser_for, read_tables

TRAINING_ROWS = 3000
BATCH_ROWS = 1000
DAMAGES = {
    "times 1.3": lambda cells, rng: cells * 1.3,
    # Rounded as the column is, so that its last digits do not give the change away.
    "1.3, rounded": lambda cells, rng: (cells * 1.3).round(decimals_of(cells)),
    "zero": lambda cells, rng: cells * 0,
    "30% blank": lambda cells, rng: cells.mask(rng.random(len(cells)) < 0.3),
}


def decimals_of(cells):
    cells = cells.dropna()
    return next((n for n in range(12) if (cells.round(n) == cells).all()), 12)


def drifted(model, batch):
    table = model.drift(batch)
    return set(table["column"][table["drifted"]])


def measure(table, n_trials, rng):
    """Return the successes and the trials of each kind, and the columns that were missed."""
    order = rng.permutation(len(table.y))
    training, others = np.split(order, [min(TRAINING_ROWS, len(order) - BATCH_ROWS)])
    model = table.ours("fast").fit(table.X.iloc[training], table.y[training])
    varying = table.X.loc[:, table.X.nunique() > 1]
    numeric = varying.select_dtypes("number").columns
    candidates = {
        name: [
            column
            for column in (varying.columns if name == "30% blank" else numeric)
            if name == "30% blank" or (damage(varying[column], rng) - varying[column]).abs().max()
        ]
        for name, damage in DAMAGES.items()
    }
    reported, trials, missed = Counter(), Counter(), []
    for _ in range(n_trials):
        batch = table.X.iloc[rng.choice(others, BATCH_ROWS, replace=False)]
        trials["untouched"] += 1
        reported["untouched"] += bool(drifted(model, batch))
        for name, damage in DAMAGES.items():
            if not candidates[name]:
                continue
            column = rng.choice(candidates[name])
            trials[name] += 1
            if column in drifted(model, batch.assign(**{column: damage(batch[column], rng)})):
                reported[name] += 1
            else:
                is_nonzero = table.X[column].notna() & (table.X[column] != 0)
                missed.append(f"{column} ({name}; {is_nonzero.mean():.1%} not zero)")
    return reported, trials, missed


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--trials", type=int, default=8, help="of each kind, on each table")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", kstarnn.KStarWarning)
    kinds = ["untouched", *DAMAGES]
    all_reported, all_trials = Counter(), Counter()
    print(f"{'batches reported':20}" + "".join(f"{kind:>14}" for kind in kinds) + "  missed")
    for table in read_tables(arguments.folder, arguments.only):
        reported, trials, missed = measure(table, arguments.trials, np.random.default_rng(0))
        all_reported += reported
        all_trials += trials
        cells = "".join(f"{f'{reported[kind]}/{trials[kind]}':>14}" for kind in kinds)
        print(f"{table.name:20}{cells}  {', '.join(dict.fromkeys(missed))}", flush=True)
    shares = (all_reported[kind] / max(all_trials[kind], 1) for kind in kinds)
    print(f"{'all':20}" + "".join(f"{share:14.1%}" for share in shares))


if __name__ == "__main__":
    main()
