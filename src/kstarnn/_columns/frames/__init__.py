"""Arrays and data frames as columns, read at prediction as they were in training."""
