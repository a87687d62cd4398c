"""From a shortlist of neighbours to their weights."""
