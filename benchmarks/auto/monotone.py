"""What a true monotonic constraint costs, and how often an unconstrained model breaks it.

    python -m benchmarks.auto.monotone FOLDER TABLE=COLUMN [TABLE=COLUMN ...]

See `benchmarks.auto.tables` for the folder. Each column is constrained to increase. A test row
breaks the constraint if its prediction falls at some step, as the column goes through 20 quantiles.
"""

import warnings

import numpy as np

import kstarnn
from benchmarks.accuracy import header, row
from benchmarks.auto.tables import parser_for, read_tables

ROWS, STEPS = 200, 20


def share_broken(table, model, column):
    rows = table.X[table.cut :][:ROWS]
    values = np.nanquantile(table.X[column], np.linspace(0, 1, STEPS))
    curves = [model.predict(rows.assign(**{column: value})) for value in values]
    return np.mean((np.diff(curves, axis=0) < -1e-9 * np.std(table.y)).any(axis=0))


def main():
    parser = parser_for(__doc__)
    parser.add_argument("constraints", nargs="+", metavar="TABLE=COLUMN")
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    columns = dict(pair.split("=", 1) for pair in options.constraints)
    warnings.simplefilter("ignore", kstarnn.KStarWarning)
    header("table", "RMSE over unconstrained", "rows broken without it", "with it")
    for table in read_tables(options.folder, list(columns)):
        column = columns[table.name]
        errors, broken = np.zeros((2, 2, options.seeds))
        for at, seed in np.ndindex(errors.shape):
            model = table.ours().set_params(random_state=seed, monotonic_cst={column: at})
            errors[at, seed] = table.error(table.fit(model))
            broken[at, seed] = share_broken(table, model, column)
        cost = errors[1].mean() / errors[0].mean()
        row(table.name, f"{cost:.3f}", *(f"{share:.0%}" for share in broken.mean(axis=1)))


if __name__ == "__main__":
    main()
