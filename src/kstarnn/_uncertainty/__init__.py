"""Conformal intervals and sets, and novelty. Arrays in, arrays out: nothing here knows a model."""
