"""The scan over the nearest cells only."""
