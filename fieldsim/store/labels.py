"""What is stored beside the frames to say when, where and under what conditions they arose."""

import json
from collections.abc import Callable, Container, Hashable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

import numpy as np

from fieldsim.arrays import Array, Rows
from fieldsim.description.courses import Course
from fieldsim.description.ensemble import Axis, ByMember
from fieldsim.description.run import Recording, Run, Value
from fieldsim.equations.units import parse_unit
from fieldsim.geometry.sensors import ChosenSites, Picking, WeightedSums
from fieldsim.geometry.surface import Surface

Along = Callable[[Rows], Array]


@dataclass(frozen=True)
class Label:
    """A coordinate. `values` takes positions along its first dimension, and `more` are further
    attributes."""

    dimensions: tuple[str, ...]
    unit: str
    description: str
    values: Along
    dtype: str = "float64"
    more: Mapping[str, str] = field(default_factory=dict)


def labels(run: Run, recording: Recording) -> dict[str, Label]:
    every, sensor, geometry = Fraction(repr(recording.every)), recording.sensor, run.geometry

    def times(frames: Rows) -> Array:
        return (
            (frames + (recording.skipped + 1.0)) * float(every.numerator) / float(every.denominator)
        )

    def label(value: Value, unit: str, description: str) -> Label:
        assert not isinstance(value, float)
        scale = float(parse_unit(unit).scale)
        if isinstance(value, Course):
            return Label(("time",), unit, description, lambda at: value.at(times(at)) / scale)
        return Label(
            ("y", "x"), unit, description, lambda at: sensor.of_map(value, geometry, at) / scale
        )

    found = {"time": Label(("time",), "s", "time", times)} | _places(run, recording)
    taken = {*recording.variables, *(other.group for other in run.recordings)}
    for name, (value, member) in varying(run).items():
        if isinstance(sensor, Picking) and not isinstance(value, Course):
            continue
        declared = run.model.declared[member]
        text = declared.description if name == member else name
        while name in taken:
            name += "_given"
        found[name] = label(value, declared.unit, text)
    for name, varied in varied_axes(run).items():
        numbers = np.array(varied.values)
        found[name] = Label(
            (name,), varied.unit or "1", varied.key, numbers.take, numbers.dtype.name
        )
    return found


def _places(run: Run, recording: Recording) -> dict[str, Label]:
    sensor, geometry, found = recording.sensor, run.geometry, {}
    unit = "m" if geometry.spacing or geometry.sites == 1 else "site"
    if isinstance(sensor, Picking):
        (axis,), more = sensor.dimensions, {}
        if isinstance(sensor, WeightedSums) and sensor.names:
            more["electrodes"] = json.dumps(dict(zip(sensor.names, sensor.locations, strict=True)))
        found[axis] = Label((axis,), "1", axis, lambda at: at * 1.0, "int64", more)
        if not isinstance(sensor, ChosenSites):
            return found
        if isinstance(geometry, Surface):
            vertices = geometry.order.take(sensor.places).astype(float)
            return found | {"vertex": Label((axis,), "1", "vertex", vertices.take, "int64")}
        for axis, sites in zip("yx", np.divmod(sensor.places, geometry.columns), strict=True):
            found[f"{axis}_site"] = Label(("channel",), "site", axis, sites.take, "int64")
            positions = sensor.positions(geometry, sites)
            found[f"{axis}_m"] = Label(("channel",), unit, f"{axis} of the site", positions.take)
        return found
    centres = partial(sensor.positions, geometry)
    for axis, walled in zip("yx", geometry.walls, strict=True):
        # Jansen-Rit's output is called y, and one name cannot stand for two arrays.
        name = f"{axis}_m" if axis in (*recording.variables, *run.parameters) else axis
        more = {"boundary": "reflecting"} if walled else {}
        found[name] = Label((axis,), unit, f"{axis} of the tile's centre", centres, more=more)
    return found


def varied_axes(run: Run) -> dict[str, Axis]:
    """An ensemble's, by the names of their dimensions."""
    taken = {"time", "y", "x", "channel", "vertex", *varying(run)}
    taken |= {name for recording in run.recordings for name in recording.variables}
    axes = run.ensemble.axes if run.ensemble else ()
    return {dimension_for(axis.key, taken): axis for axis in axes}


def dimension_for(key: str, taken: Container[Hashable]) -> str:
    """A varied key may have the name of something that is recorded or measured."""
    return f"{key}_varied" if key in taken else key


def varying(run: Run) -> dict[str, tuple[Value, str]]:
    """Each schedule and map by the name of its label, with the declaration that gives its unit.

    A group whose members all vary alike stands for them.
    """
    found: dict[str, tuple[Value, str]] = {name: (v, name) for name, v in run.parameters.items()}
    for group, members in run.model.groups.items():
        if len({run.parameters[member] for member in members}) == 1 and set(members) <= set(found):
            found[group] = found[members[0]]
            found = {name: entry for name, entry in found.items() if name not in members}
    for name, drive in run.inputs.items():
        sd = drive.noise.sd if drive.noise else 0.0
        for key, value in ((f"{name}_mean", drive.mean), (f"{name}_sd", sd)):
            is_taken = key in found and not isinstance(found[key][0], float)
            found[f"{key}_given" if is_taken else key] = value, name
    return {
        name: entry for name, entry in found.items() if not isinstance(entry[0], float | ByMember)
    }
