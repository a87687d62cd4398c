"""The training rows apart from their coordinates: targets, weights, groups and duplicates."""
