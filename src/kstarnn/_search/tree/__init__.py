"""The k-d tree, for points of low intrinsic dimension."""
