"""AutoKStar: encoding, learned metrics, local kriging and their blend."""
