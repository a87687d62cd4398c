"""AutoKStar's error on raw tables as a ratio to CatBoost's, whole and with each part removed.

    python -m benchmarks.auto.errors FOLDER [--peers ERRORS.json] [--ablation] [--save RATIOS.json]

See `benchmarks.auto.tables` for the folder.
"""

import json
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import kstarnn
from benchmarks.accuracy import header, row, typical
from benchmarks.auto.tables import catboost_error, parser_for, read_tables
from kstarnn._auto import choice, fitting
from kstarnn._auto.steering import helm, twins

_choose = choice.choose


def _stack_alone(blend, residual, steering, *_):
    return blend, replace(steering, twins=None)


def _residual_alone(blend, residual, *others):
    if residual is not None:
        blend = replace(blend, views=[residual], folds=np.zeros_like(blend.folds))
    return _choose(blend, None, *others)


def _priced(**prices):
    names = ("_FEW_ROWS", "_MANY_ROWS")
    return [(choice, name, getattr(choice, name)._replace(**prices)) for name in names]


ABLATIONS = {
    "the guides' stack, with no neighbours": [(choice, "choose", _stack_alone)],
    "no view of the targets": [(choice, "choose", _residual_alone)],
    "no view of the guide's errors": _priced(residual_view=np.inf),
    "no view of the scores": [(helm, "_SCORE_PART", 0.0)],
    "no k* weights": [(choice, "_AS_EVIDENCE", choice._AS_EVIDENCE._replace(kstar_share=0))],
    "k* in place of kriging": [(choice, "_KRIGED", choice._AS_EVIDENCE._replace(ratio=2.0))],
    "no twins": [(twins.Twins, "learn", lambda *_: None)],
}


def _once(function):
    """Give every variant of one table the same guides and metrics, which also saves the time."""
    results = []

    def remembered(*arguments):
        if not results:
            results.append(function(*arguments))
        return results[0]

    return remembered


def errors_of(table, variants):
    """Return the error of each preset, and of each variant of the accurate one."""
    found = {}
    with (
        mock.patch.object(fitting, "fit_guide", _once(fitting.fit_guide)),
        mock.patch.object(fitting.Fitting, "_learn", _once(fitting.Fitting._learn)),
    ):
        for name, changes in {"accurate": [], "fast": [], **variants}.items():
            with ExitStack() as stack:
                for change in changes:
                    stack.enter_context(mock.patch.object(*change))
                model = table.ours("fast" if name == "fast" else "accurate")
                found[name] = table.error(table.fit(model))
    return found


def main(arguments=None):
    parser = parser_for(__doc__)
    parser.add_argument("--peers", type=Path, help="a JSON file that has CatBoost's errors")
    parser.add_argument("--ablation", action="store_true")
    parser.add_argument("--save", type=Path, help="for benchmarks.auto.picture")
    options = parser.parse_args(arguments)
    variants, ratios = ABLATIONS if options.ablation else {}, {}
    header("table", "accurate", "fast", *variants)
    for table in read_tables(options.folder, options.only):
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
