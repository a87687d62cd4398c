"""Workbooks. A module for each format lists a sheet's cells, and `read` makes a table of them."""
