"""Learning which features make rows alike."""
