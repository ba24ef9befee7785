"""Lets the gallery show fieldsim's own figures, which pyplot does not know of."""

from matplotlib.figure import Figure
from sphinx_gallery.scrapers import figure_rst


def scrape(_block, state, settings):
    paths, shown = [], state.setdefault("shown_figures", [])
    for value in state["example_globals"].values():
        if isinstance(value, Figure) and type(value) is not Figure and value not in shown:
            paths.append(next(state["image_path_iterator"]))
            value.savefig(paths[-1], dpi=100)
            shown.append(value)
    return figure_rst(paths, settings["src_dir"])
