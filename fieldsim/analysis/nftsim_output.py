"""Writing a run's frames as NFTsim writes its .output file."""

import math
import os
from pathlib import Path

import numpy as np
import xarray as xr

from fieldsim.description.given import CONF_FILE
from fieldsim.errors import BadInput, warn
from fieldsim.runfile.nftsim.conf import Conf, parse
from fieldsim.store.reader import StoreSource, frames_of, open_store

_PIECE_VALUES, _WIDTH = 2**20, 25


def write_output(path: Path, source: StoreSource) -> None:
    store = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if store is None or not (store / CONF_FILE).exists():
        raise BadInput("an .output file needs the store of a run from a .conf file. Give its path.")
    text, data = (store / CONF_FILE).read_bytes().decode(), open_store(store)
    conf = parse(text)
    nodes = conf.output_nodes or list(range(1, conf.nodes + 1))
    columns = [frames_of(data, variable, None) for _, variable in conf.outputs]
    places = _places(columns[0], nodes, conf) if columns else []
    times = data["time"].values
    rows = _rows(times, conf)
    titles = ["Time", *(title for title, _ in conf.outputs for _ in nodes)]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f"{text}\n{'=' * 45}\n\n")
        for line in (titles, ["", *nodes * len(columns)]):
            file.write(" ".join(f"{cell:>{_WIDTH}}" for cell in line) + "\n")
        length = max(1, _PIECE_VALUES // max(len(titles), conf.nodes))
        for first in range(0, len(rows), length):
            some = rows[first : first + length]
            values = [each[some].values.reshape(len(some), -1)[:, places] for each in columns]
            table = np.column_stack([times[some] - conf.start * conf.step, *values])
            np.savetxt(file, table, f"%{_WIDTH}.14e")


def _places(frames: xr.DataArray, nodes: list[int], conf: Conf) -> list[int]:
    """Of the nodes, in a flattened frame."""
    recorded = np.arange(math.prod(frames.shape[1:]))
    if "y_site" in frames.coords:
        recorded = frames["y_site"].values * conf.shape[1] + frames["x_site"].values
    elif frames.shape[1:] != conf.shape:
        recorded = recorded[:0]
    place_of = {site + 1: place for place, site in enumerate(recorded.tolist())}
    if not set(nodes) <= set(place_of):
        raise BadInput("the run did not record the nodes that its file lists. Export it to .csv.")
    return [place_of[node] for node in nodes]


def _rows(times: np.ndarray, conf: Conf) -> np.ndarray:
    """The frames at the file's own times, if the run has them all."""
    counts = (times / conf.step - conf.start) / conf.interval
    (rows,) = np.nonzero((np.abs(counts - counts.round()) < 1e-6) & (counts > 0.5))
    if np.array_equal(counts[rows].round(), 1 + np.arange(int(counts.max(initial=0) + 1e-6))):
        return rows
    warn("the run's frames are not at its file's Start and Interval, so all of them are written.")
    return np.arange(len(times))
