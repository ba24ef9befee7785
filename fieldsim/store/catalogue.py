"""A store's metadata. Frames are written first, and become visible when it is published.

Readers take all shapes from the consolidated copy in the root, which one rename replaces. So
they see the store as it was before or after, and never a frame that is not on disk.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fieldsim.description.run import Run
from fieldsim.store import layout
from fieldsim.store.chunking import frame_chunks
from fieldsim.store.labels import labels, varied_axes

_LABEL_CHUNK = 2**16


def create_arrays(path: Path, run: Run) -> None:
    """Every array of every recording, with no frames yet."""
    dtype = np.dtype(run.time.precision)
    for recording in run.recordings:
        rows, columns = recording.sensor.frame_shape(run.geometry)
        coordinates, folder = labels(run, recording), path / recording.group
        sizes = {name: len(axis.values) for name, axis in varied_axes(run).items()}
        sizes |= {"time": 0}
        in_a_row = len(axes := recording.sensor.dimensions) == 1
        sizes |= {axes[0]: columns} if in_a_row else {"y": rows, "x": columns}
        for name, label in coordinates.items():
            dimensions = {axis: sizes[axis] for axis in label.dimensions}
            chunks = (_LABEL_CHUNK // 4,) if "time" in dimensions else tuple(dimensions.values())
            if len(dimensions) == 2:
                sites_per_row = run.geometry.sites // rows
                chunks = (max(1, min(rows, _LABEL_CHUNK // sites_per_row)), columns)
            attributes = {"units": label.unit, "long_name": label.description, **label.more}
            array = layout.create_array(folder / name, dimensions, chunks, label.dtype, attributes)
            for start in range(0, array.shape[0], chunks[0]):
                positions = np.arange(start, min(start + chunks[0], array.shape[0]))
                array[start : start + chunks[0]] = label.values(positions)
        for name in recording.variables:
            declared = run.model.declared[name]
            unit = recording.sensor.unit_of(declared.unit)
            attributes = {"units": unit, "long_name": declared.description or name}
            if extra := [label_name for label_name in coordinates if label_name not in sizes]:
                attributes["coordinates"] = " ".join(extra)
            chunks = frame_chunks(run, recording)
            chunks = chunks[:-2] + chunks[-1:] if in_a_row else chunks
            layout.create_array(folder / name, sizes, chunks, dtype, attributes, sharded=True)


class Catalogue:
    """Kept by the one process that holds the store's lock."""

    def __init__(self, path: Path, run: Run, attributes: dict[str, Any]) -> None:
        self.path, self.run, self.attributes = path, run, attributes
        self._arrays = [
            {
                name: layout.read_metadata(path / recording.group / name)
                for name in (*labels(run, recording), *recording.variables)
            }
            for recording in run.recordings
        ]

    def write_times(self, counts: Sequence[int]) -> None:
        """The labels of all the frames that the run will have, ahead of the frames themselves."""
        for recording, count in zip(self.run.recordings, counts, strict=True):
            for name, label in labels(self.run, recording).items():
                folder = self.path / recording.group / name
                if "time" in label.dimensions:
                    array = layout.open_unbounded(folder)
                    for start in range(0, count, _LABEL_CHUNK):
                        stop = min(start + _LABEL_CHUNK, count)
                        array[start:stop] = label.values(np.arange(start, stop))
                for file in folder.rglob("*"):
                    layout.sync(file)

    def publish(self, counts: Sequence[int], **changes: Any) -> None:
        """Show `counts[r]` frames of recording r, and change the root's attributes."""
        attributes = self.attributes | changes
        everything: dict[str, Any] = {}
        for recording, count, arrays in zip(self.run.recordings, counts, self._arrays, strict=True):
            for name, metadata in arrays.items():
                sizes = dict(zip(metadata["dimension_names"], metadata["shape"], strict=True))
                if sizes.get("time", count) != count:
                    metadata["shape"] = list((sizes | {"time": count}).values())
                    self._replace(self.path / recording.group / name, metadata)
            if group := recording.group:
                self._replace(self.path / group, _group(attributes, arrays))
                everything[group] = _group(attributes, {})
            everything |= {f"{group}/{name}".lstrip("/"): array for name, array in arrays.items()}
        self._replace(self.path, _group(attributes, everything))
        self.attributes = attributes

    def _replace(self, node: Path, metadata: dict[str, Any]) -> None:
        draft = self.path / layout.CHECKPOINTS / "metadata.partial"
        draft.write_text(json.dumps(metadata, indent=1), encoding="utf-8")
        layout.sync(draft)
        draft.replace(node / layout.METADATA)


def _group(attributes: dict[str, Any], members: dict[str, Any]) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": attributes,
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members},
    }
