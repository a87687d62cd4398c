"""Weights over the training rows that reproduce an estimate. No prediction depends on them."""
