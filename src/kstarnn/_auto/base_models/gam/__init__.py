"""A generalized additive model (GAM) of numbers, categories and words."""
