"""The screened scan, for points of high intrinsic dimension."""
