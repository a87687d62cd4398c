"""From columns to numeric features."""
