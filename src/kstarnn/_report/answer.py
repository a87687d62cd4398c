"""The few plain sentences that open an evaluation, and its warnings."""

import math
from collections import Counter

import numpy as np

from kstarnn._columns.messages import count, quote, some
from kstarnn._report.figures import METRIC_NAMES, figure, percent
from kstarnn._report.leakage import describe
from kstarnn._workflow.decisions import threshold_advice
from kstarnn._workflow.evaluation.baselines import CONSTANT_BASELINE
from kstarnn._workflow.evaluation.forecasts import LAST_SEASON, LAST_VALUE
from kstarnn._workflow.evaluation.results import EvaluationResults, PositiveClass

TOP_SHARE = 0.1
"""The share of the rows, from the top of the ranking, that the summary speaks of."""

NAIVE_MODELS = (CONSTANT_BASELINE, LAST_VALUE, LAST_SEASON)

_CAVEATS = {
    "leak": "{column} may give the target away, which would make these figures too good",
    "subjects": "{column} seems to name subjects that recur, which makes these figures too good",
    "time": "the rows are ordered by {column}, and later ones will be harder to predict than these",
    "repeated_rows": "some test rows are also in training, which makes these figures too good",
    "shared_groups": "some test groups are also in training, which makes these figures too good",
    "no_skill": "over all the scored rows, the model is not clearly better than a constant guess",
}
_SAME = "the same as"


def answer(results: EvaluationResults) -> list[str]:
    """Return sentences on how good the predictions are, against what, and with what caveat."""
    if rare_event := results.rare_event:
        sentences = [_ranking(rare_event), _decision(rare_event)]
    elif results.task == "classification":
        sentences = [_accuracy(results), _hardest_class(results)]
    elif results.count_gains:
        sentences = [_concentration(results), _total(results)]
    else:
        sentences = [_typical_error(results), _ranges(results)]
    sentences.append(_against_baselines(results))
    if results.task == "regression" and (latest := _latest_period(results)):
        # This says more about future rows than the second sentence does, and takes its place.
        sentences = [sentences[0], sentences[2], latest]
    sentences.append(_caveat(results))
    return [sentence for sentence in sentences if sentence]


def all_warnings(results: EvaluationResults, *, for_python: bool = False) -> list[str]:
    """Return the text of each warning, with its evidence and what to do."""
    texts = [describe(problem, for_python=for_python) for problem in results.problems]
    if labels := results.rarely_predicted:
        occurs, predicted = (
            count(int(np.isin(x, labels).sum()), "row") for x in (results.actual, results.predicted)
        )
        keywords = " In Python, use threshold=, miss_cost= and positive=." * for_python
        texts.append(
            f"{_rarely_predicted(labels)}: that is the prediction for {predicted}, "
            f"and the truth for {occurs}. "
            f"{threshold_advice(labels, results.scoring.decision)}{keywords}"
        )
    return texts


def _rarely_predicted(labels: list[str]) -> str:
    return f"{some(map(quote, labels), 3)} would almost never be predicted"


def _typical_error(results: EvaluationResults) -> str:
    """Give the median and the 90th percentile of the error, relative to a positive target."""
    errors = np.abs(results.predicted - results.actual)
    is_relative = "mape" in results.scores[results.our_name]
    sizes = np.quantile(
        errors / results.actual if is_relative else errors,
        [0.5, 0.9],
        weights=results.scoring.weights,
        method="inverted_cdf",
    )
    half, most = (percent(size) if is_relative else figure(size, 3) for size in sizes)
    return (
        f"Half of the predictions of {quote(results.target)} are within {half} of the true value, "
        f"and nine in ten are within {most}."
    )


def _ranges(results: EvaluationResults) -> str:
    point = results.requested_coverage
    promised = f"{100 * point.confidence:g}%"
    if not math.isfinite(point.size):
        return f"The rows are too few to give a {promised} range."
    return (
        f"The {promised} range around each prediction, {figure(point.size, 3)} wide on average, "
        f"held the true value in {percent(point.covered)} of rows."
    )


def _concentration(results: EvaluationResults) -> str:
    assert results.count_gains
    top = f"{TOP_SHARE:.0%} of rows with the highest predictions hold"
    if results.exposure:
        exposure = f"the exposure ({quote(results.exposure)})"
        top = f"{TOP_SHARE:.0%} of {exposure} with the highest predicted rates holds"
    captured = percent(results.count_gains.captured_by(TOP_SHARE))
    return f"The {top} {captured} of the total of {quote(results.target)}."


def _total(results: EvaluationResults) -> str:
    ratio = results.scoring.mean(results.predicted) / results.scoring.mean(results.actual)
    side = "above" if ratio > 1 else "below"
    return f"The predicted total is {percent(abs(ratio - 1))} {side} the true total."


def _ranking(positive: PositiveClass) -> str:
    gains = positive.our_gains
    label = quote(positive.label)
    return (
        f"The {TOP_SHARE:.0%} of rows most likely to be {label} hold "
        f"{percent(gains.captured_by(TOP_SHARE))} of all the {label} rows; picked at random, they "
        f"would hold {TOP_SHARE:.0%}."
    )


def _decision(positive: PositiveClass) -> str:
    point = positive.in_use
    label = quote(positive.label)
    rule = "Predicting the most probable class"
    if point.threshold is not None:
        rule = f"A threshold of {point.threshold:.3g}"
    overall = f"{percent(positive.our_gains.mean)} of all rows"
    if not point.flagged:
        top = percent(
            positive.our_gains.mean * positive.our_gains.captured_by(TOP_SHARE) / TOP_SHARE
        )
        return f"Among those rows, {top} are {label}, against {overall}."
    return (
        f"{rule} flags {percent(point.flagged)} of rows and finds {percent(point.recall)} of the "
        f"{label} ones; {percent(point.precision)} of the flagged rows are {label}, against "
        f"{overall}."
    )


def _accuracy(results: EvaluationResults) -> str:
    ours, constant = (
        percent(1 - results.scores[name]["error_rate"])
        for name in (results.our_name, CONSTANT_BASELINE)
    )
    return (
        f"{quote(results.target)} is predicted correctly in {ours} of rows; always giving the "
        f"commonest class would be right in {constant}."
    )


def _hardest_class(results: EvaluationResults) -> str:
    recalls = results.recall[results.our_name]
    sizes = Counter(results.actual)
    labels = [label for label in sizes if math.isfinite(recalls[label])]
    hardest = min(labels, key=lambda label: (recalls[label], -sizes[label]))
    if recalls[hardest] == 1:
        return "No class was ever missed."
    return (
        f"The hardest class is {quote(hardest)}, which is found in {percent(recalls[hardest])} of "
        f"its {count(sizes[hardest], 'row')}."
    )


def _against_baselines(results: EvaluationResults) -> str:
    """Compare with the best naive rule, and with the best of the other models."""
    metric = results.main_metric
    errors = {name: scores[metric] for name, scores in results.scores.items()}
    our_error = errors.pop(results.our_name)
    is_regression = results.task == "regression"

    def against(names: list[str], role: str = "") -> str:
        best = min(names, key=errors.__getitem__)
        remarks = [role] if role else []
        relation = _relation(our_error, errors[best])
        if relation != _SAME and results.standing[metric][best] == "alike":
            remarks.append("this difference may be chance")
        remark = f" ({'; '.join(remarks)})" if remarks else ""
        return f"{relation} that of {_in_words(best, results)}{remark}"

    naive = against([name for name in errors if name in NAIVE_MODELS])
    rival = against([name for name in errors if name not in NAIVE_MODELS], "the best other model")
    subject = "The error" if is_regression else "The error of the probabilities"
    return f"{subject}, by {METRIC_NAMES[metric]}, is {naive}, and {rival}."


def _latest_period(results: EvaluationResults) -> str:
    """Compare with the best naive rule in the last period, whose model is most like `fit`'s."""
    if not results.timeline or len(results.timeline.periods) < 2:
        return ""
    scores = results.timeline.periods[-1].scores
    errors = {name: row[results.main_metric] for name, row in scores.items()}
    best = min((name for name in errors if name in NAIVE_MODELS), key=errors.__getitem__)
    return (
        "In the latest period alone, which had the most history to learn from, it is "
        f"{_relation(errors[results.our_name], errors[best])} that of {_in_words(best, results)}."
    )


def _relation(error: float, other: float) -> str:
    if math.isclose(error, other, rel_tol=1e-4):
        return _SAME
    side = "higher than" if error > other else "lower than"
    return f"{percent(abs(error / other - 1))} {side}" if other else side


def _in_words(model: str, results: EvaluationResults) -> str:
    if model == CONSTANT_BASELINE:
        is_regression = results.task == "regression"
        return "always predicting the average" if is_regression else "giving all rows the same odds"
    return f"repeating the {model}" if model in NAIVE_MODELS else model


def _caveat(results: EvaluationResults) -> str:
    caveats = [_CAVEATS[x.kind].format(column=quote(x.column)) for x in results.problems]
    if results.rarely_predicted:
        caveats.append(_rarely_predicted(results.rarely_predicted))
    if len(caveats) > 1:
        return f"Read the {len(caveats)} warnings first: for one, {caveats[0]}."
    return f"Read the warning first: {caveats[0]}." if caveats else ""
