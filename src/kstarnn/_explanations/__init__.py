"""Explanations: the neighbours behind a prediction, Shapley values, and suspect labels."""
