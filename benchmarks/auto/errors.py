"""AutoKStar's error on raw tables as a ratio to CatBoost's, whole and with each part removed.

    python -m benchmarks.auto.errors FOLDER [--peers ERRORS.json] [--ablation] [--save RATIOS.json]

See `benchmarks.auto.tables` for the folder.
"""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import kstarnn
from benchmarks.accuracy import header, row, typical
from benchmarks.auto.tables import catboost_error, parser_for, read_tables

ABLATIONS = {
    "the base models alone": lambda config: replace(
        config, kernel_optimizer=None, residual_optimizer=None
    ),
    "no process of the residuals": lambda config: replace(config, residual_optimizer=None),
    "no trees": lambda config: replace(config, base_models=config.base_models[:1]),
}


def with_config(model, change):
    """Return a like estimator whose `Config` goes through `change`."""

    class Variant(type(model)):
        def _configuration(self, training):
            return change(super()._configuration(training))

    return Variant(**model.get_params())


def errors_of(table, variants):
    """Return the error of each preset, and of each variant of the accurate one."""
    models = {preset: table.ours(preset) for preset in ("accurate", "fast")}
    models |= {name: with_config(models["accurate"], change) for name, change in variants.items()}
    return {name: table.error(table.fit(model)) for name, model in models.items()}


def main(arguments=None):
    parser = parser_for(__doc__)
    parser.add_argument("--peers", type=Path, help="a JSON file that has CatBoost's errors")
    parser.add_argument("--ablation", action="store_true")
    parser.add_argument("--without-duplicates", action="store_true", help="of training rows")
    parser.add_argument("--save", type=Path, help="for benchmarks.auto.picture")
    options = parser.parse_args(arguments)
    variants, ratios = ABLATIONS if options.ablation else {}, {}
    header("table", "accurate", "fast", *variants)
    for table in read_tables(options.folder, options.only):
        table = table.without_duplicates() if options.without_duplicates else table
        theirs = catboost_error(table, options.peers)
        with warnings.catch_warnings(action="ignore", category=kstarnn.KStarWarning):
            ratios[table.name] = [ours / theirs for ours in errors_of(table, variants).values()]
        row(table.name, *(f"{ratio:.3f}" for ratio in ratios[table.name]))
    values = np.array(list(ratios.values()))
    row("geometric mean", *(f"{ratio:.3f}" for ratio in typical(values)))
    row("worst", *(f"{ratio:.3f}" for ratio in values.max(axis=0)))
    row(f"wins, of {len(values)}", *(values < 1).sum(axis=0))
    if options.save:
        options.save.write_text(json.dumps({name: own[0] for name, own in ratios.items()}))


if __name__ == "__main__":
    main()
