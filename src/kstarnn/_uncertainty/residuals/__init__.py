"""What a regressor's held-out errors teach: their size, their shape and their drift."""
