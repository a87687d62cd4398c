"""The HTML report: one file, no scripts, and nothing fetched when it is opened."""
