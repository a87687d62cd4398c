"""What the commands do: turn a table into a model, predictions, or an evaluation."""
