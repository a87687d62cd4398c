"""Shapley values that use the structure of the stack. `estimate.py` gives the outline."""
