"""From the scores of the guides and the weights of the views to the final weights."""
