"""Sphinx's settings."""

import kstarnn

project = "kstarnn"
release = kstarnn.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "docsite.extension"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

smartquotes = False  # They would spoil "fast" and --fast.
default_role = "code"
add_module_names = False
autodoc_typehints = "none"  # The docstrings give the types, with their shapes.
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"kstarnn {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_show_sourcelink = False
