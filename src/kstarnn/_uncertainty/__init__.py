"""Conformal intervals and sets, novelty, and the paper's error bound."""
