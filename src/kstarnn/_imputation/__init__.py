"""KStarImputer, which predicts each column's missing values from the rows that have that column.

Those rows are called donors, as in hot-deck imputation. The estimate for a cell is a linear
regression's, corrected by the k*-weighted mean of its nearest donors.

- `estimator` is the scikit-learn transformer. It reads and writes the user's array or frame
  through `tables` and `cell_formats`, and drops duplicate rows through `duplicates`.
- `filler` has the estimate's equation, and works on a matrix of floats.
- `encoders` turns columns into standardised coordinates, and `gaussian` is the linear model.
- `donors` finds the nearest donors, under a metric that `metric_learning` fits.
"""
