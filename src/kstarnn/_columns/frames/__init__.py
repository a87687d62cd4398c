"""Read arrays and data frames as columns, in the same way at prediction as in training."""
