"""Sphinx settings. The source folder is the project's root, so that links work in the site and in a clone alike."""

project, root_doc = "sparsebayes", "docs/index"
include_patterns = ["docs/*.md", "notebooks/*.ipynb", "reports/*.md"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "sparsebayes", False

myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks hold their outputs
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "none", True
napoleon_use_ivar = True
