"""Reading tables from files and writing them.

Import from the submodules. This module imports nothing, so that importing one of them does not load
the rest.
"""
