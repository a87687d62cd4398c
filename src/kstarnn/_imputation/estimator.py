"""KStarImputer as a scikit-learn transformer."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from kstarnn._columns.column import Column
from kstarnn._columns.frames.read import is_missing
from kstarnn._columns.frames.schema import FrameSchema, column_order
from kstarnn._columns.kinds import LABELED, NUMBER, ColumnSpec
from kstarnn._estimators.advice import Advice, without_k
from kstarnn._estimators.state import portable
from kstarnn._imputation.copies import without_copies
from kstarnn._imputation.filler import LEVEL, NAME, QUANTITY, Filler
from kstarnn._imputation.sheets import Sheet, open_sheet
from kstarnn._imputation.spelling import Spelling
from kstarnn._runtime.threads import check_n_jobs
from kstarnn._warnings import DataWarning, QueryWarning, warn


@without_k
@portable
class KStarImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill gaps from like rows, with no k to choose and no need to scale or encode.

    For each column it learns which others inform it, and weighs the nearest rows by k*. Their
    mean is blended with a linear estimate, in the shares that best restore hidden cells. No other
    cell changes. A row with nothing in it gets the means and the commonest categories.

    An array comes back as an array, and a frame as a frame with the same types. Numbers stay in
    the range of training, and are rounded in a frame's integer columns. Any other column, such as
    one of dates or categories, gets values that it held in training.

    Parameters
    ----------
    missing_values : number, str or None, default=np.nan
        What marks a gap. In a frame or an array of objects, a null is a gap as well.
    add_indicator : bool, default=False
        Whether to append, for each column that had gaps in `fit`, one that is 1 at its gaps.
    keep_empty_features : bool, default=False
        Whether a column that had no value in `fit` gets zeros in its gaps, or is dropped.
    copy : bool, default=True
        Accepted as `KNNImputer` does. X is never altered.
    n_jobs : int, optional
        Threads. None takes every core that this process may use.

    Attributes
    ----------
    indicator_ : sklearn.impute.MissingIndicator or None
        Its `features_` are the columns that `add_indicator` flags.
    n_features_in_ : int
        The number of columns in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had any.

    Examples
    --------
    >>> import pandas as pd
    >>> from kstarnn import KStarImputer
    >>> pets = pd.DataFrame({"kind": ["cat", "dog"] * 20, "kg": [4.0, 30.0] * 20})
    >>> new = pd.DataFrame({"kind": ["dog", None], "kg": [None, 5.0]})
    >>> KStarImputer().fit(pets).transform(new).round()
      kind    kg
    0  dog  30.0
    1  cat   5.0
    """

    _advice = Advice(
        chosen={**Advice().chosen, "metric": "by a metric that is learned for each column"}
    )

    _names: list[str] | None
    _had_gaps: np.ndarray
    _kept: list[int]  # The columns that had a value. The next three know of no others.
    _schema: FrameSchema
    _spellings: list[Spelling]
    _filler: Filler

    def __init__(
        self,
        *,
        missing_values: Any = np.nan,
        add_indicator: bool = False,
        keep_empty_features: bool = False,
        copy: bool = True,
        n_jobs: int | None = None,
    ) -> None:
        self.missing_values = missing_values
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.copy = copy
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: None = None) -> Self:
        """Keep a copy of the rows, and learn to fill the columns that have gaps.

        Any other column is learned when `transform` first meets a gap in it.

        Parameters
        ----------
        X : array-like or frame of shape (rows, columns)
            Numbers, categories, booleans and dates, with gaps anywhere.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        self._check_parameters()
        sheet = open_sheet(X, self.missing_values)
        kept = np.flatnonzero(~sheet.gaps.all(axis=0)).tolist()
        schema, columns = FrameSchema([], named=False), list[Column]()
        if kept:
            schema, columns = FrameSchema.learn(
                sheet.frame(kept), partial(warn, category=DataWarning)
            )
        spellings = [
            Spelling.learn(column, sheet.example(at), partial(sheet.cells, at))
            for at, column in zip(kept, columns, strict=True)
        ]
        values = _values(spellings, columns, sheet)
        filler = Filler(without_copies(values, schema, columns), [*map(role_of, schema.specs)])
        filler.learn(np.flatnonzero(sheet.gaps[:, kept].any(axis=0)).tolist(), self.n_jobs)
        self._validate_names(X, sheet, reset=True)
        self._names = sheet.names and [*map(str, sheet.names)]
        self._had_gaps, self._kept = sheet.gaps.max(axis=0), kept
        self._schema, self._spellings, self._filler = schema, spellings, filler
        return self

    def transform(self, X: Any) -> Any:
        """Fill the gaps of X from the rows of `fit`. Rows of X do not affect one another.

        Parameters
        ----------
        X : array-like or frame of shape (rows, columns)
            The rows to fill, with the columns of `fit`.

        Returns
        -------
        ndarray or frame
            Of the same kind as X, with the columns of `get_feature_names_out`.
        """
        check_is_fitted(self)
        self._check_parameters()
        sheet, complain = open_sheet(X, self.missing_values), partial(warn, category=QueryWarning)
        self._validate_names(X, sheet, reset=False)
        if order := column_order(self._names, sheet.names, complain):
            sheet.reorder(order)
        found = self._schema.read(sheet.frame(self._kept), complain) if self._kept else []
        values = _values(self._spellings, found, sheet)
        filled = self._filler.fill(values, sheet.gaps[:, self._kept], self.n_jobs)
        answers = dict(zip(self._kept, zip(self._spellings, filled.T, strict=True), strict=True))
        zeros = Spelling(NUMBER), np.zeros(len(filled))
        columns = [_written(sheet, at, *answers.get(at, zeros)) for at in self._outputs()]
        flagged = sheet.gaps[:, self._had_gaps & self.add_indicator].T
        names = self.get_feature_names_out()[len(columns) :]
        return sheet.assemble(columns, dict(zip(names, flagged, strict=True)))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Name the columns that `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns in `fit`, if it saw none.

        Returns
        -------
        ndarray of str

        Examples
        --------
        >>> from kstarnn import KStarImputer
        >>> imputer = KStarImputer(add_indicator=True).fit([[1, 2], [2, float("nan")], [3, 6]])
        >>> imputer.get_feature_names_out(["age", "kg"]).tolist()
        ['age', 'kg', 'missingindicator_kg']
        """
        names = super().get_feature_names_out(input_features)
        flagged = names[self._had_gaps & self.add_indicator]
        flags = [f"missingindicator_{name}" for name in flagged]
        return np.array([*names[self._outputs()], *flags], object)

    @property
    def indicator_(self) -> MissingIndicator | None:
        """The columns that `add_indicator` flags, as scikit-learn's imputers give them."""
        check_is_fitted(self)
        if not self.add_indicator:
            return None
        indicator = MissingIndicator(missing_values=self.missing_values, error_on_new=False)
        row = [self.missing_values if had else -np.pi for had in self._had_gaps]
        return indicator.fit(np.array([row], object))

    def _outputs(self) -> list[int]:
        return list(range(self.n_features_in_)) if self.keep_empty_features else self._kept

    def _validate_names(self, X: Any, sheet: Sheet, *, reset: bool) -> None:
        shaped = X if sheet.names else sheet.gaps
        validate_data(self, shaped, reset=reset, skip_check_array=True)

    def _check_parameters(self) -> None:
        check_n_jobs(self.n_jobs)
        if np.ndim(self.missing_values):
            raise ValueError(f"missing_values must be one value; got {self.missing_values!r}.")
        for name in ("add_indicator", "keep_empty_features", "copy"):
            if not isinstance(given := getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False; got {given!r}.")

    def __sklearn_is_fitted__(self) -> bool:
        return "_filler" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.input_tags.string = is_missing(self.missing_values), True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def role_of(spec: ColumnSpec) -> str:
    if spec.kind not in LABELED:
        return QUANTITY
    return LEVEL if spec.levels else NAME


def _values(spellings: list[Spelling], columns: list[Column], sheet: Sheet) -> np.ndarray:
    values = [spelling.read(column) for spelling, column in zip(spellings, columns, strict=True)]
    return np.column_stack([np.empty((len(sheet.gaps), 0)), *values])


def _written(sheet: Sheet, at: int, spelling: Spelling, values: np.ndarray) -> Any:
    gaps = sheet.gaps[:, at]
    if not gaps.any():
        return sheet.columns[at]
    return sheet.written(at, spelling.write(values[gaps], sheet.example(at)))
