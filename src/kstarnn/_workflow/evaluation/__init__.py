"""Compare a model with baselines, on rows that none of them was trained on."""
