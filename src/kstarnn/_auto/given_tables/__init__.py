"""Tables as the user gave them, which the user's own models are fitted on and predict from."""
