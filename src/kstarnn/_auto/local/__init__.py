"""The local Gaussian process: its learned kernel, its training, and the solve for a query."""
