"""Code that only models from files of formats 1 and 2 need. `fit` uses none of it."""
