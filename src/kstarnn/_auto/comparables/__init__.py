"""Comparables: a few training rows like the query, chosen and weighted by k*-NN.

An appraiser takes similar sales, adjusts each price for how that house differs, and averages. The
adjusted prices are noisy readings of the query's value, whose bias grows with distance. That is the
setting of the paper, so its Algorithm 1 says how many to take and how to weigh them.

Read `table.py` first.
"""
