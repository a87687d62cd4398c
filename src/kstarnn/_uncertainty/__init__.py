"""Conformal prediction intervals and sets, novelty scores, and the k*-NN error bound."""
