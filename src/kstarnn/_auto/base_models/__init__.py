"""The global models whose scores are stacked: a GAM and gradient-boosted trees."""
