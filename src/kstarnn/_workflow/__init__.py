"""From a table to a model, predictions or an evaluation: what the commands do."""
