"""Cheap global models, whose out-of-fold scores steer the search for neighbours."""
