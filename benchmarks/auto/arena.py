"""AutoKStar's error on tables of the TabArena benchmark, as a ratio to bagged CatBoost's.

    python -m benchmarks.auto.arena FOLDER [--peers ERRORS.json] [--seeds 2]

See `benchmarks.auto.tables` for the folder. The measures are TabArena's: RMSE, 1 - AUC for two
classes, and log loss for more. A table is cut into three folds in its stored order. Up to 2,500
rows all three are tested, and otherwise the first. The baseline is the mean of eight CatBoost
models, each stopped early on its own eighth of the training rows. `--peers` names a JSON object
from each table's name to that baseline's error, which saves fitting it.
"""

import json
import warnings
from pathlib import Path

import numpy as np
from sklearn import metrics, model_selection

import kstarnn
from benchmarks.accuracy import header, row, typical
from benchmarks.auto.tables import for_catboost, parser_for, read_tables

MOST_ROWS_FOR_ALL_FOLDS = 2500
BAGS = 8


def splitter(table, n_folds, **options):
    kind = model_selection.KFold if table.kind == "Regressor" else model_selection.StratifiedKFold
    return kind(n_folds, **options)


def error(table, test, answers):
    truth = table.y[test]
    if table.kind == "Regressor":
        return metrics.root_mean_squared_error(truth, answers)
    if answers.shape[1] == 2:
        return 1 - metrics.roc_auc_score(truth, answers[:, 1])
    return metrics.log_loss(truth, answers, labels=np.arange(answers.shape[1]))


def mean_error(table, answer):
    """`answer(train, test)` fits on some rows and answers others."""
    folds = list(splitter(table, 3).split(table.X, table.y))
    folds = folds if len(table.y) <= MOST_ROWS_FOR_ALL_FOLDS else folds[:1]
    return np.mean([error(table, test, answer(train, test)) for train, test in folds])


def our_error(table, preset, seed):
    def answer(train, test):
        model = table.ours(preset).set_params(random_state=seed)
        return table.answer(model.fit(table.X.iloc[train], table.y[train]), table.X.iloc[test])

    return mean_error(table, answer)


def baseline_error(table):
    template, X = for_catboost(table, table.X)
    settings = template.get_params() | {"iterations": 10_000, "learning_rate": 0.05}

    def answer(train, test):
        bags = splitter(table, BAGS, shuffle=True, random_state=0).split(train, table.y[train])
        answers = []
        for seed, (inner, stopping) in enumerate(bags):
            model = type(template)(**settings, random_seed=seed).fit(
                X.iloc[train[inner]],
                table.y[train[inner]],
                eval_set=(X.iloc[train[stopping]], table.y[train[stopping]]),
                early_stopping_rounds=60,
            )
            answers.append(table.answer(model, X.iloc[test]))
        return np.mean(answers, axis=0)

    return mean_error(table, answer)


def main(arguments=None):
    parser = parser_for(__doc__)
    parser.add_argument("--peers", type=Path, help="a JSON file that has the baseline's errors")
    parser.add_argument("--seeds", type=int, default=2, help="our errors are averaged over so many")
    parser.add_argument("--preset", default="accurate")
    parser.add_argument("--save", type=Path, help="for benchmarks.auto.picture")
    options = parser.parse_args(arguments)
    known = json.loads(options.peers.read_text()) if options.peers else {}
    warnings.simplefilter("ignore", kstarnn.KStarWarning)
    ratios = {}
    header("table", "error over bagged CatBoost's")
    for table in read_tables(options.folder, options.only):
        ours = np.mean([our_error(table, options.preset, seed) for seed in range(options.seeds)])
        ratios[table.name] = ours / (known.get(table.name) or baseline_error(table))
        row(table.name, f"{ratios[table.name]:.3f}")
    values = np.array(list(ratios.values()))
    row("geometric mean", f"{typical(values[:, None])[0]:.3f}")
    row("median", f"{np.median(values):.3f}")
    row("worst", f"{values.max():.3f}")
    row(f"wins, of {len(values)}", np.count_nonzero(values < 1))
    if options.save:
        options.save.write_text(json.dumps(ratios))


if __name__ == "__main__":
    main()
