"""Kinds of column and the parsing of values, for files and frames alike.

The parsers use Polars. A frame's columns import them only on meeting text that needs parsing, so
that an estimator starts without it.
"""
