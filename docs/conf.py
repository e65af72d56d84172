"""Sphinx settings. The build needs no network, and shows the notebooks' saved outputs."""

import shutil
from pathlib import Path

from xr_changepoint import __version__

# autosummary never removes the page of a name that has gone, which would fail the build.
shutil.rmtree(Path(__file__).parent / "generated", ignore_errors=True)

project = "xr-changepoint"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "_templates", "**/.ipynb_checkpoints"]
templates_path = ["_templates"]

myst_enable_extensions = ["amsmath", "dollarmath"]
# GitHub typesets `$...$`, `$$...$$` and a fence marked `math`, so the site takes all three.
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
default_role = "py:obj"
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_show_copyright = False
