"""From distances to weights. Nothing here knows of points."""
