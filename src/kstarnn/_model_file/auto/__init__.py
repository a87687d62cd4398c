"""What AutoKStar learned, as JSON values and plain arrays, and back again with every check."""
