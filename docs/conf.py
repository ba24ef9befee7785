"""Sphinx's settings. The site builds without a network, and loads nothing from one."""

import shutil
import sys
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

import fieldsim

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))
# Sphinx reads only what lies in its own folder, and the notebooks look for ../runs.
for folder in ("notebooks", "runs"):
    shutil.copytree(HERE.parent / folder, HERE / folder, dirs_exist_ok=True)

project, author, release = "fieldsim", "the fieldsim developers", fieldsim.__version__
copyright = f"2026, {author}"
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = [
    "_build",
    "_templates",
    "gallery/*.ipynb",
    "gallery/*.md5",
    "sg_execution_times.rst",
]
default_role, highlight_language = "code", "none"
myst_heading_anchors = 3
lexers["csv"] = TextLexer()

autodoc_typehints, templates_path = "none", ["_templates"]
numpydoc_show_class_members = False

nb_execution_mode, nb_execution_timeout = "cache", 600
nb_execution_raise_on_error = True
nb_output_stderr, nb_merge_streams = "show", True

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "image_scrapers": ("matplotlib", "figures.scrape"),
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}

html_theme, html_title = "pydata_sphinx_theme", f"fieldsim {release}"
html_theme_options = {"navbar_align": "left", "secondary_sidebar_items": ["page-toc"]}
html_sidebars = {"tutorial": []}
html_context = {"default_mode": "light"}
