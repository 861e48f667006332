"""How Sphinx builds the manual."""

from emuinfer import __version__

project, release = "emuinfer", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["architecture.md"]  # it is for contributors
html_theme, html_title, html_show_copyright = "furo", "emuinfer", False
html_static_path, html_css_files = ["static"], ["width.css"]
myst_heading_anchors = 3
default_role = "literal"
highlight_language = "text"
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_ivar = True
add_module_names = False
