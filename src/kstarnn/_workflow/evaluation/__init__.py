"""Errors on rows that the models have not seen."""
