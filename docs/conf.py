"""Sphinx's settings, for `make docs`.

The source folder is the whole project, so the README is the front page and the pages' relative
links work both here and in the repository.
"""

import sys
from pathlib import Path

import jaxpricer

SITE = Path(__file__).parent / "site"
sys.path.insert(0, str(SITE))

project, release = "jaxpricer", jaxpricer.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb", "*/README.md"]
exclude_patterns = [".*", "build", "docs/site"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    # Ours, in docs/site.
    "command_flags",
    "equations",
    "navigation",
    "public_members",
]

smartquotes_action = "D"  # Dashes only, as quoted values must stay as they are typed.
highlight_language = "text"  # For indented blocks, which are commands or formulas.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebooks hold their output, and .ci/run executes them.

default_role = "py:obj"  # So `name` in a docstring links to that name, if it is in the reference.
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_keyword = napoleon_use_rtype = False
templates_path = [str(SITE / "templates")]
# `Hedge` and `hedge` would be one file on macOS and Windows.
autosummary_filename_map = {
    f"jaxpricer.{name}": f"jaxpricer.{name}-class"
    for name in jaxpricer.__all__
    if name != name.lower() and name.lower() in jaxpricer.__all__
}

html_theme, html_title = "furo", "jaxpricer"
html_math_renderer = "svg"
html_static_path, html_css_files = ["site/static"], ["site.css"]
html_extra_path = ["site/root"]
html_show_copyright = html_copy_source = False
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. ", True
