"""Drift: two-sample tests of each column of a batch against the training rows.

It answers a user who asks, and finds small changes. The checks of `_columns/frames/shift.py` run
in every prediction, and find only gross ones.
"""
