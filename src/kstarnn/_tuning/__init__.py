"""Choosing a weighting by its loss on training rows that are held out."""
