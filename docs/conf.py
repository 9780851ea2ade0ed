"""Sphinx's settings for the manual's site, which `make docs` builds. It loads nothing from another host."""

from importlib.metadata import version as installed_version

project = "gps-simcore"
release = installed_version(project)

extensions = ["myst_nb"]
# Headings get the anchors that a Markdown viewer gives them, so that one link serves both.
myst_heading_anchors = 4
# The manual's dashes and quotes stand beside code and numbers, and must stay as they are typed.
smartquotes = False
highlight_language = "none"

# The notebook is kept without its outputs, and is run for the site. On a first run it also compiles the kernels.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 900

html_theme = "furo"
html_title = project
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_use_index = False
# Excerpts under the search results need a web server, and the site must also work when opened from its folder.
html_show_search_summary = False
