"""What the training rows say of a query, and of one another."""
