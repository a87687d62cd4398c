"""KStarImputer: each column's gaps are predicted from the rows that have a value there."""
