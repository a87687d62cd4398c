"""Evidence that a score flatters its model, or that the model is worthless."""
