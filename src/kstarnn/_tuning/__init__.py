"""Choosing a weighting by leave-one-out loss: arrays in, arrays out."""
