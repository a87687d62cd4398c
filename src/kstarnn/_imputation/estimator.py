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
from kstarnn._columns.identifiers import Evidence, identifier_evidence
from kstarnn._columns.kinds import CATEGORY, LABELED, NUMBER, ColumnSpec
from kstarnn._columns.messages import count, quote
from kstarnn._estimators.advice import Advice, without_k
from kstarnn._estimators.state import portable
from kstarnn._imputation.cell_formats import CellFormat
from kstarnn._imputation.duplicates import drop_duplicates
from kstarnn._imputation.filler import CATEGORICAL, CODE, IDENTIFIER, NUMERIC, Filler
from kstarnn._imputation.structural import find_structural_blanks
from kstarnn._imputation.tables import InputTable, open_table
from kstarnn._runtime.threads import check_n_jobs
from kstarnn._warnings import DataWarning, QueryWarning, warn


@without_k
@portable
class KStarImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Impute missing values from similar rows, with no k to choose and no need to scale or encode.

    For each column, the imputer learns how relevant the other columns are, and gives the nearest
    rows their k*-NN weights. Their weighted mean is combined with a linear regression's estimate,
    in the proportions that best restore cells hidden for validation. Only the missing cells, or
    gaps, change. A row that is entirely missing gets the means and the most frequent categories.

    An array comes back as an array, and a frame as a frame with the same types. Numbers stay in
    the range of training, and are rounded in a column of integers or of a few whole numbers. Any
    other column, such as one of codes, dates or categories, gets values that it held in training.

    Every gap is filled, since the next step of a pipeline may need that. But `fit` warns of gaps
    that another column explains, such as the garage type of a house without a garage.

    Parameters
    ----------
    missing_values : number, str or None, default=np.nan
        What marks a gap. In a frame or an array of objects, a null is a gap as well.
    add_indicator : bool, default=False
        Whether to append, for each column that had gaps in `fit`, one that is 1 at its gaps.
    keep_empty_features : bool, default=False
        Whether a column that had no value in `fit` gets zeros in its gaps, or is dropped.
    copy : bool, default=True
        Accepted for compatibility with `KNNImputer`. X is never altered.
    n_jobs : int, optional
        The number of threads. None takes every core that this process may use.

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
    # The columns that had any value in `fit`. The attributes below cover only these columns.
    _kept: list[int]
    _schema: FrameSchema
    _spellings: list[CellFormat]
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
        table = open_table(X, self.missing_values)
        kept = np.flatnonzero(~table.missing.all(axis=0)).tolist()
        schema = FrameSchema([], named=False)
        columns: list[Column] = []
        if kept:
            warn_of_data = partial(warn, category=DataWarning)
            schema, columns = FrameSchema.learn(table.frame(kept), warn_of_data)
        formats = [
            CellFormat.infer(name, column, table.example(position), partial(table.cells, position))
            for position, name, column in zip(kept, schema.names, columns, strict=True)
        ]
        _warn_of_identifiers(schema, columns, table.missing[:, kept])
        _warn_of_structural_blanks(schema.names, columns, table.missing[:, kept])
        values = drop_duplicates(_as_floats(formats, columns, table), schema, columns)
        filler = Filler(values, [*map(role_of, schema.specs, formats)])
        incomplete = np.flatnonzero(table.missing[:, kept].any(axis=0)).tolist()
        filler.fit_columns(incomplete, self.n_jobs)

        # Attributes are set last, so that a fit that fails leaves the imputer as it was.
        self._validate_names(X, table, reset=True)
        self._names = table.names and [*map(str, table.names)]
        self._had_gaps = table.missing.max(axis=0)
        self._kept = kept
        self._schema = schema
        self._spellings = formats
        self._filler = filler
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
        warn_of_query = partial(warn, category=QueryWarning)
        table = open_table(X, self.missing_values)
        self._validate_names(X, table, reset=False)
        if order := column_order(self._names, table.names, warn_of_query):
            table.reorder(order)
        parsed = self._schema.read(table.frame(self._kept), warn_of_query) if self._kept else []
        values = _as_floats(self._spellings, parsed, table)
        filled = self._filler.fill(values, table.missing[:, self._kept], self.n_jobs)

        estimates = dict(zip(self._kept, zip(self._spellings, filled.T, strict=True), strict=True))
        zeros = CellFormat(NUMBER), np.zeros(len(filled))  # For a column that was empty in `fit`.
        columns = [
            _filled_column(table, position, *estimates.get(position, zeros))
            for position in self._outputs()
        ]
        indicators = table.missing[:, self._had_gaps & self.add_indicator].T
        indicator_names = self.get_feature_names_out()[len(columns) :]
        return table.assemble(columns, dict(zip(indicator_names, indicators, strict=True)))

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
        indicators = [f"missingindicator_{name}" for name in flagged]
        return np.array([*names[self._outputs()], *indicators], object)

    @property
    def indicator_(self) -> MissingIndicator | None:
        """The columns that `add_indicator` flags, as scikit-learn's imputers give them."""
        check_is_fitted(self)
        if not self.add_indicator:
            return None
        indicator = MissingIndicator(missing_values=self.missing_values, error_on_new=False)
        # One row is enough: the marker where `fit` had gaps, and an arbitrary number elsewhere.
        row = [self.missing_values if had_gaps else -np.pi for had_gaps in self._had_gaps]
        return indicator.fit(np.array([row], object))

    def _outputs(self) -> list[int]:
        return list(range(self.n_features_in_)) if self.keep_empty_features else self._kept

    def _validate_names(self, X: Any, table: InputTable, *, reset: bool) -> None:
        # Without names only the shape is checked, and X may be a list that has none.
        shaped = X if table.names else table.missing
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
        tags.input_tags.allow_nan = is_missing(self.missing_values)
        tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _warn_of_identifiers(schema: FrameSchema, columns: list[Column], missing: np.ndarray) -> None:
    for position in np.flatnonzero(missing.any(axis=0)).tolist():
        spec = schema.specs[position]
        is_identifier = spec.kind == CATEGORY and not spec.levels
        if spec.kind == NUMBER:
            evidence = identifier_evidence(spec.name, columns[position].values)
            is_identifier = evidence is Evidence.NAME
        if is_identifier:
            warn(
                f"Column {quote(spec.name)} looks like an identifier, so what fills its gaps will "
                "identify the wrong row or none. Drop the column before imputing.",
                DataWarning,
            )


def _warn_of_structural_blanks(
    names: list[str], columns: list[Column], missing: np.ndarray
) -> None:
    for position, (rows, condition) in find_structural_blanks(names, columns, missing).items():
        warn(
            f"Column {quote(names[position])} is missing where {condition} "
            f"({count(int(rows.sum()), 'row')}), so those values may not exist, and filling them "
            "would invent them. If so, first give them a value of their own, such as 'none' or 0.",
            DataWarning,
        )


def role_of(spec: ColumnSpec, cell_format: CellFormat) -> str:
    if spec.kind not in LABELED:
        return CODE if cell_format.is_code else NUMERIC
    return CATEGORICAL if spec.levels else IDENTIFIER


def _as_floats(formats: list[CellFormat], columns: list[Column], table: InputTable) -> np.ndarray:
    """Return the parsed columns as one matrix, which has the table's rows even with no columns."""
    pairs = zip(formats, columns, strict=True)
    values = [cell_format.read(column) for cell_format, column in pairs]
    return np.column_stack([np.empty((len(table.missing), 0)), *values])


def _filled_column(
    table: InputTable, position: int, cell_format: CellFormat, estimates: np.ndarray
) -> Any:
    missing = table.missing[:, position]
    if not missing.any():
        return table.columns[position]
    cells = cell_format.write(estimates[missing], table.example(position))
    return table.filled_column(position, cells)
