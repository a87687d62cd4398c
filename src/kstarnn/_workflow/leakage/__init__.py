"""Checks for leakage, which makes a score too optimistic, and for a model that has no skill."""
