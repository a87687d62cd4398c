"""Compiling, its cache, threads and vector lanes. Nothing here knows of neighbours."""
