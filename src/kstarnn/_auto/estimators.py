"""AutoKStar as scikit-learn estimators."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from kstarnn._auto import families, monotone
from kstarnn._auto.base_models.external import fresh_copy, read_extra_models
from kstarnn._auto.comparables.arguments import Request
from kstarnn._auto.comparables.table import Comparables
from kstarnn._auto.config import Config, configure
from kstarnn._auto.contributions.explainer import AutoExplainer
from kstarnn._auto.dataset import relative_weights
from kstarnn._auto.drift import compare_columns
from kstarnn._auto.families import Outputs
from kstarnn._auto.fit import fit
from kstarnn._auto.given_tables.store import NumberedRows
from kstarnn._auto.importances import column_importances
from kstarnn._auto.queries import EncodedRows
from kstarnn._auto.source import AutoSource
from kstarnn._columns.column import Column
from kstarnn._columns.frames.read import Frame
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._drift.two_sample import Finding
from kstarnn._estimators.classifier import Classifier
from kstarnn._estimators.model import Model
from kstarnn._estimators.regressor import Regressor
from kstarnn._explanations.frames import library_of, to_frame
from kstarnn._runtime.progress import listener, printing, reporting_to, silent
from kstarnn._runtime.threads import check_n_jobs, single_threaded_blas
from kstarnn._training_set.row_hashes import table_points
from kstarnn._training_set.rows import FitArguments, TrainingSet
from kstarnn._uncertainty.intervals import ASYMMETRIC
from kstarnn._warnings import DataWarning, QueryWarning, warn


class AutoModel(Model):
    """What both AutoKStar estimators share. `fit.py` does the learning."""

    _schema: FrameSchema
    _source: AutoSource

    def __init__(
        self,
        preset: str = "accurate",
        *,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
        monotonic_cst: Any = None,
        extra_models: Sequence[Any] | None = None,
    ) -> None:
        self.preset = preset
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.monotonic_cst = monotonic_cst
        self.extra_models = extra_models

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Self:
        """Encode the columns, and fit the base models, the kernels and their stack.

        Parameters
        ----------
        X : array-like or frame of shape (rows, columns)
            Numbers, categories, free text, booleans and dates, with or without missing values.
        y : array-like of shape (rows,) or (rows, outputs)
            The targets: numbers for a regressor, and labels for a classifier.
        sample_weight : array-like of shape (rows,), optional
            Only their proportions matter. A row of weight 0 is ignored.
        groups : array-like of shape (rows,), optional
            Rows that belong together, such as the measurements of one patient. The model
            then learns to predict new groups: whatever leaves a row out leaves out its group.
        times : array-like of shape (rows,), optional
            When each row was seen: numbers, dates, or dates as text. Rows that are left out are
            then predicted from earlier ones, as a forecast is.

        Returns
        -------
        self
        """
        with self._all_or_nothing():
            self._fit(X, FitArguments(y, sample_weight, groups, times))
        return self

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each column's share of the change in prediction when that column is permuted."""
        check_is_fitted(self)
        source = self._source.with_jobs(self.n_jobs)
        compute = partial(column_importances, source, self.n_features_in_)
        return self._derived.once("importances", compute).copy()

    def comparables(
        self,
        X: Any,
        size: int = 8,
        same: Any = None,
        among: ArrayLike | None = None,
        by_column: bool = False,
    ) -> Any:
        """List a few training rows like each query, as an appraiser lists comparable sales.

        Rows are compared by a city-block distance, in which a column counts for more if it tells
        more about the target. The paper's Algorithm 1 then decides how many rows each query gets,
        and their weights, which are positive and sum to 1.

        A regressor also adjusts each row's target for how it differs from the query. With F the
        model, and F_i its estimate for training row i when that row is held out,

            adjusted = target + F(query) - F_i,

        or under the Poisson and gamma losses, target * F(query) / F_i. The sum of weight times
        adjusted is a second opinion, which is noisier than the prediction and not equal to it. For
        weights that reproduce the prediction, use `explain`.

        Parameters
        ----------
        X : array-like or frame of shape (queries, columns)
            The rows to find comparables for, with the columns of `fit`.
        size : int, default=8
            The typical number of rows. A query gets fewer if some rows are much nearer than the
            rest, and more if many are about as near, up to eight times as many.
        same : list of str or int, optional
            The names or positions of columns in which a comparable must equal the query. A missing
            value equals only another missing value.
        among : array-like of bool of shape (training rows,), optional
            Which training rows may be used, by position. Rows of weight 0 are never used.
        by_column : bool, default=False
            Whether a regressor divides each adjustment among the columns. That takes two
            predictions for each column in which a comparable differs from its query.

        Returns
        -------
        data frame
            One line for each comparable, by query and then nearest first. The columns are `query`,
            `row`, `row_label`, `distance`, `weight` and `target`, as in `explain`. Two training
            rows drawn at random are at a mean distance of 1. A regressor adds `adjusted`, and with
            `by_column`, `adjustment_NAME` for each column of X; those add up to adjusted minus
            target. With several outputs, `target` and the later names end in `_0`, `_1` and so on.

        Warns
        -----
        QueryWarning
            If `same` or `among` leaves a query with no row. That query has no line.

        Examples
        --------
        >>> from kstarnn import AutoKStarRegressor
        >>> X = [[area, town] for area in range(40, 100, 3) for town in ("Ayr", "Ely")]
        >>> y = [2 * area + 50 * (town == "Ely") for area, town in X]
        >>> model = AutoKStarRegressor().fit(X, y)
        >>> table = model.comparables([[60, "Ely"]], size=2, same=[1])
        >>> table[["row", "target", "adjusted"]].round()
           row  target  adjusted
        0   15   172.0     170.0
        1   13   166.0     170.0
        """
        check_is_fitted(self)
        check_n_jobs(self.n_jobs)
        request = Request.read(size, same, among, by_column, self._schema, self._training)
        source = self._source.with_jobs(self.n_jobs)
        comparables = self._derived.once("comparables", partial(Comparables, source.model))
        table = comparables.table(
            source, self._schema, self._read_columns(X), request, self._as_given(X)
        )
        return to_frame(table, library_of(X))

    def _fit(self, X: Any, given: FitArguments) -> None:
        report = printing(type(self).__name__) if self.verbose else listener()
        rng = _generator(self.random_state)
        frame = Frame(X)
        self._validate_names(X, frame, reset=True)
        warn_of_data = partial(warn, category=DataWarning)
        schema, columns = FrameSchema.learn(frame, warn_of_data)
        self._schema, columns = schema.without_identifiers(frame, columns, warn_of_data)
        training = self._read_training(X, table_points(self._schema, columns), given)
        if len(training.usable) > 1 and not training.can_hold_out:
            raise ValueError(
                "Learning leaves out whole groups, but there is one group. Fit without groups."
            )
        config = self._with_extra_models(self._configuration(training), X, training)
        # An extra model may be one of ours, whose progress is not that of this fit.
        with single_threaded_blas(), reporting_to(silent):
            model = fit(columns, training, config, rng, self.n_jobs, report)
        self._source = AutoSource(model, self.n_jobs)
        report("done", 1.0)

    def _configuration(self, training: TrainingSet) -> Config:
        """Return the choices of `fit`. An ablation overrides this."""
        n_scores = Outputs.of(training, relative_weights(training)).n_scores
        if constraints := monotone.read_constraints(self.monotonic_cst, self._schema):
            monotone.check_targets(training)
        loss = getattr(self, "loss", families.Gaussian.name)
        return configure(self.preset, len(training.usable), n_scores, loss, constraints)

    def _with_extra_models(self, config: Config, X: Any, training: TrainingSet) -> Config:
        extras = read_extra_models(self.extra_models, X, training, bool(config.monotone))
        return replace(config, base_models=[*config.base_models, *extras])

    def _check_queries(self, X: Any) -> EncodedRows:
        return self._source.encode(self._schema, self._read_columns(X), self._as_given(X))

    def _as_given(self, X: Any) -> NumberedRows | None:
        """Put validated queries where the extra models can find them, if there are any."""
        store = self._source.model.feature_map.store
        return None if store is None else store.add(X)

    def _admit(self, X: Any, queries: EncodedRows) -> np.ndarray:
        columns = self._schema.read(self._schema.open(X), lambda _: None)
        self._schema = self._schema.widened(columns)
        return table_points(self._schema, columns)

    def _grow(self, queries: EncodedRows) -> None:
        model = self._source.model
        if len(model.monotone_features):
            monotone.check_targets(self._training)
        if (family := model.outputs.families[0]).has_log_link:
            families.check_targets(family.name, self._training.targets[len(model.training) :])
        self._source = self._source.with_jobs(self.n_jobs).grown(queries, self._training)

    def _attribution(self) -> AutoExplainer:
        source = cast(AutoSource, self._neighbors())
        return AutoExplainer(self._training, source, self._derived)

    def _feature_owners(self) -> np.ndarray:
        return self._source.model.feature_map.column_of_feature

    def _compare(self, X: Any) -> list[list[Finding]]:
        return compare_columns(self._source.model, self._read_columns(X))

    def _importances(self) -> np.ndarray:
        return self.feature_importances_

    def _read_columns(self, X: Any) -> list[Column]:
        frame = self._schema.open(X)
        if not self._schema.matches(frame):
            self._validate_names(X, frame, reset=False)
        return self._schema.read(frame, partial(warn, category=QueryWarning))

    def _validate_names(self, X: Any, frame: Frame, *, reset: bool) -> None:
        shaped = X if frame.names else np.empty((1, frame.width))
        validate_data(self, shaped, reset=reset, skip_check_array=True)

    def __sklearn_clone__(self) -> Self:
        """Clone the extra models apart, since some popular ones need a fallback."""
        extra_models = getattr(self, "extra_models", None)
        if not (extra_models and isinstance(extra_models, list | tuple)):
            return super().__sklearn_clone__()
        bare = copy(self)
        bare.extra_models = None
        cloned = bare.__sklearn_clone__()
        cloned.extra_models = type(extra_models)(map(fresh_copy, extra_models))
        return cloned

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags


def _generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))


class AutoKStarRegressor(Regressor, AutoModel):
    """Regression on a raw table, with nothing to prepare or tune.

    The model is a stack. A generalized additive model and gradient-boosted trees give a first
    estimate. A Gaussian process on the query's nearest training rows, under a learned kernel,
    then corrects it. On request, `neighborhoods` and `explain` derive weights over the training
    rows that reproduce the prediction. Those sum to 1, and some may be negative.

    Parameters
    ----------
    preset : {"accurate", "fast"}, default="accurate"
        "fast" leaves out the Gaussian process wherever the table is suited to trees. It then
        predicts without searching for neighbors, which is several times as quick.
    random_state : int, random generator or None, default=0
        Seeds the folds, the trees and the training of the kernels.
    n_jobs : int, optional
        The number of threads. None takes every core that this process may use. The result is
        the same for any number.
    verbose : int, default=0
        Whether `fit` reports its progress on standard error, with an estimate of the time left.
    loss : {"squared_error", "poisson", "gamma"}, default="squared_error"
        "poisson" suits counts and other targets that are never negative. For a rate, pass the
        count divided by its exposure as y, and the exposure as `sample_weight`. "gamma" suits
        positive targets, such as prices, whose errors grow in proportion to them. Both use a log
        link, and predict positive means.
    monotonic_cst : dict or array-like of shape (columns,), optional
        1 for a column in which the prediction may only rise, -1 for one in which it may only
        fall, and 0 for no constraint. A dict names the columns. The constraint holds exactly, for
        any values of the other columns. It needs one output, and a column of numbers or dates.
    extra_models : list of scikit-learn estimators, optional
        Your own regressors, to be stacked with the built-in ones. A clone of each is fitted on each
        cross-validation fold (4 or 8 of them) and for each output, with X as you gave it, and with
        `sample_weight` if its `fit` takes that. Intervals, importances, contributions and
        comparables then describe the whole stack. `partial_fit` does not refit them. Such a model
        can be pickled, but `save` refuses it. They cannot be used with `monotonic_cst`.

    Attributes
    ----------
    feature_importances_ : ndarray of shape (columns,)
        Each column's share of the squared change in prediction when that column is permuted.
        They sum to 1, and are worked out on first use.
    n_samples_fit_, n_features_in_ : int
        The numbers of training rows and of columns.
    feature_names_in_ : ndarray of str
        Only if X had column names.

    Examples
    --------
    >>> from kstarnn import AutoKStarRegressor
    >>> X = [[area, town] for area in range(40, 100, 3) for town in ("Ayr", "Ely")]
    >>> y = [2 * area + 50 * (town == "Ely") for area, town in X]
    >>> model = AutoKStarRegressor().fit(X, y)
    >>> model.predict([[60, "Ayr"], [60, "Ely"]]).round(-1)
    array([120., 170.])
    """

    _interval_style = ASYMMETRIC

    def __init__(
        self,
        preset: str = "accurate",
        *,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
        loss: str = "squared_error",
        monotonic_cst: Any = None,
        extra_models: Sequence[Any] | None = None,
    ) -> None:
        super().__init__(
            preset,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            monotonic_cst=monotonic_cst,
            extra_models=extra_models,
        )
        self.loss = loss

    def _configuration(self, training: TrainingSet) -> Config:
        families.check_targets(self.loss, training.targets)
        return super()._configuration(training)

    def _adopt(self, training: TrainingSet) -> None:
        has_exposure = self.loss == families.Poisson.name and training.sample_weights is not None
        super()._adopt(replace(training, are_rates=True) if has_exposure else training)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss != families.Gaussian.name
        return tags


class AutoKStarClassifier(Classifier, AutoModel):
    """Classification on a raw table, with nothing to prepare or tune.

    The model is the stack of `AutoKStarRegressor`, in log-odds. Probabilities are calibrated on
    held-out rows, and are never 0 for a class that has a training row. In `neighborhoods` and
    `explain`, the weights of a class's rows add up to its probability.

    Parameters
    ----------
    preset, random_state, n_jobs, verbose
        As in `AutoKStarRegressor`.
    class_weight : "balanced", dict or list of dict, optional
        Multiplies the weight of each class's rows. Several outputs take a dict for each.
    monotonic_cst : dict or array-like of shape (columns,), optional
        As in `AutoKStarRegressor`, for two classes. It constrains the probability of the second
        of `classes_`.
    extra_models : list of scikit-learn estimators, optional
        As in `AutoKStarRegressor`, but classifiers that have `predict_proba`. Their weights
        include `class_weight`.

    Attributes
    ----------
    classes_ : ndarray, or a list with one for each output
        The labels, sorted. The columns of `predict_proba` follow them.
    outputs_2d_ : bool
        Whether there are several outputs.
    feature_importances_, n_samples_fit_, n_features_in_, feature_names_in_
        As in `AutoKStarRegressor`.

    Examples
    --------
    >>> from kstarnn import AutoKStarClassifier
    >>> X = [[weight, None if weight % 4 else "tagged"] for weight in range(1, 30)]
    >>> y = ["cat" if weight < 9 else "dog" for weight, _ in X]
    >>> AutoKStarClassifier().fit(X, y).predict([[3.5, None], [20, "chipped"]]).tolist()
    ['cat', 'dog']
    """

    def __init__(
        self,
        preset: str = "accurate",
        *,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
        class_weight: str | dict[Any, float] | list[dict[Any, float]] | None = None,
        monotonic_cst: Any = None,
        extra_models: Sequence[Any] | None = None,
    ) -> None:
        super().__init__(
            preset,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            monotonic_cst=monotonic_cst,
            extra_models=extra_models,
        )
        self.class_weight = class_weight
