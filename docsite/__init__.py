"""Builds the manual's site: `make docs`."""
