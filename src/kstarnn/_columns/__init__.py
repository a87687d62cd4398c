"""Column types and the parsing of values, shared by files and data frames.

The parsers use Polars. The code for data frames imports them only when it meets text that needs
parsing, so that an estimator can start without loading Polars.
"""
