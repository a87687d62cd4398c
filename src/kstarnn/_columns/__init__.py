"""Kinds of column and the parsing of values, for files and frames alike.

`kinds`, `frames` and `messages` import no Polars, so that an estimator starts without it.
"""
