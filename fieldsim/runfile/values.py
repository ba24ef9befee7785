"""Reading one value of a run file: a constant, a schedule in time, or a map over the sheet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fieldsim.description.courses import Schedule
from fieldsim.description.run import Value
from fieldsim.equations.declarations import Parameter
from fieldsim.equations.units import format_quantity, format_time, parse_quantity
from fieldsim.errors import BadInput, spelled_as, warn
from fieldsim.geometry.maps import ArrayFile, Disc, Gaussian, Gradient, Map, SiteList
from fieldsim.geometry.surface import Surface
from fieldsim.geometry.torus import Point, Torus
from fieldsim.runfile import schema
from fieldsim.runfile.array_files import Numbers, locate, read_numbers, scale_of
from fieldsim.runfile.doses import read_dosing
from fieldsim.runfile.series import read_series
from fieldsim.runfile.validation import validate

_FAR_OFF = 0.01


def positive(given: Any, unit: str, key: str) -> float:
    value = parse_quantity(given, unit, key)
    if value <= 0:
        raise BadInput(f'{key} = "{given}" must be greater than zero.')
    return value


def positive_or_none(given: Any, unit: str, key: str) -> float | None:
    return None if given is None else positive(given, unit, key)


def read_schedule(given: Any, declared: Parameter, key: str) -> float | Schedule:
    """A constant, or a schedule. One that never changes is the constant."""
    if not isinstance(given, dict):
        return declared.read(given, key)
    table = validate(schema.Schedule, given, key)
    if len(table.times) != len(table.values):
        raise BadInput(
            f"{key} has {len(table.times)} times but {len(table.values)} values. "
            "Give one value for each time."
        )
    times = tuple(parse_quantity(time, "s", f"{key}.times") for time in table.times)
    values = tuple(declared.read(value, f"{key}.values") for value in table.values)
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise BadInput(
                f"{key}.times is out of order: {format_time(later)} follows "
                f"{format_time(earlier)}. Each time must be later than the one before."
            )
    return Schedule(times, values) if len(set(values)) > 1 else values[0]


@dataclass(frozen=True)
class Reader:
    """Reads values that depend on the grid, the duration, or where the run file lies. It collects
    in `given` the arrays that a store must keep."""

    geometry: Torus
    folder: Path
    duration: float
    given: dict[str, Any] = field(default_factory=dict)

    def value(self, given: Any, declared: Parameter, key: str, usual: float | None) -> Value:
        """`usual` is what the value would be if the run file did not mention it."""
        is_table = isinstance(given, dict)
        value: Value
        if is_table and spelled_as("series", given):
            table = validate(schema.Series, given, key)
            value, source = read_series(table, declared, key, self.folder, self.duration)
            self.keep(source)
        elif is_table and (spelled_as("kinetics", given) or spelled_as("patient", given)):
            value = read_dosing(given, declared, key, self.duration)
        elif isinstance(given, list | np.ndarray) or (is_table and spelled_as("map", given)):
            value = self.map(given, declared, key, usual)
            if value.extremes[0] == value.extremes[1]:
                value = value.extremes[0]
        else:
            value = read_schedule(given, declared, key)
        _warn_if_implausible(value, declared, key)
        return value

    def map(self, given: Any, declared: Parameter, key: str, usual: float | None) -> Map:
        """An array is in the declared unit."""
        if isinstance(given, list | np.ndarray):
            return self._array(read_numbers(given, self.folder, key), declared.unit, declared, key)
        if not (isinstance(given, dict) and (marker := spelled_as("map", given))):
            raise BadInput(f'{key} must be an array, or a table like {{ map = "gaussian", ... }}.')
        table = {name: entry for name, entry in given.items() if name != marker}
        return self._map(str(given[marker]).lower(), table, declared, key, usual)

    def sites(self, given: list[Any], key: str) -> SiteList:
        """Each is a row and a column; on a line or a surface, one number."""
        if isinstance(surface := self.geometry, Surface):
            count = len(surface.mesh)
            is_valid = all(type(each) is int and 0 <= each < count for each in given)
            if not is_valid or len(set(given)) < len(given):
                raise BadInput(f"{key} must list vertices from 0 to {count - 1}, each once.")
            return SiteList(tuple(map(surface.site_of, given)), tuple(given))
        rows, columns = self.geometry.shape
        found = []
        for site in given:
            pair = [0, site] if rows == 1 and not isinstance(site, list) else site
            is_pair = isinstance(pair, list) and [type(each) for each in pair] == [int, int]
            if not (is_pair and 0 <= pair[0] < rows and 0 <= pair[1] < columns):
                raise BadInput(
                    f"{key} cannot hold {str(site)[:40]}. Give each site as [row, column], from "
                    f"[0, 0] to [{rows - 1}, {columns - 1}]."
                )
            found.append((pair[0], pair[1]))
        if len(set(found)) < len(found):
            raise BadInput(f"{key} lists a site twice. Give each once.")
        return SiteList(tuple(found))

    def length(self, given: Any, key: str) -> float:
        self.require_spacing(key)
        return positive(given, "mm", key)

    def point(self, given: Sequence[Any], key: str) -> Point:
        spacing = self.require_spacing(key)
        if isinstance(self.geometry, Surface):
            if len(given) != 3:
                raise BadInput(
                    f'{key} needs x, y and z on a surface: ["-40 mm", "-20 mm", "55 mm"].'
                )
            point, mesh = (
                tuple(parse_quantity(item, "mm", key) for item in given),
                self.geometry.mesh,
            )
            gap = math.dist(point, mesh.points[mesh.nearest_vertex(point)])
            if gap > max(_FAR_OFF, spacing):
                warn(
                    f"{key} lies {1000 * gap:.3g} mm off the surface. Its nearest vertex is taken."
                )
            return point
        if len(given) != 2:
            raise BadInput(f'{key} needs y and x on a grid: ["20 mm", "30 mm"].')
        y, x = (parse_quantity(item, "mm", key) for item in given)
        if not (
            0 <= y <= self.geometry.rows * spacing and 0 <= x <= self.geometry.columns * spacing
        ):
            wrapped = "" if any(self.geometry.walls) else ", and is wrapped round the torus"
            warn(f"{key} lies off the sheet{wrapped}.")
        return y, x

    def disc(self, centre: Any, radius: Any, key: str, inside: float, outside: float) -> Disc:
        middle = self.point(centre, f"{key}.centre")
        disc = Disc(middle, self.length(radius, f"{key}.radius"), inside, outside)
        nearest_row, _ = self.geometry.nearest_site(middle)
        if not (disc.on(self.geometry, np.array([nearest_row])) == inside).any():
            raise BadInput(f"{key} covers no site. Enlarge its radius, or centre it on a site.")
        return disc

    def require_spacing(self, key: str) -> float:
        if self.geometry.spacing is None:
            raise BadInput(f'{key} needs grid.spacing. Add spacing = "1 mm" or the like to [grid].')
        return self.geometry.spacing

    def _map(
        self, kind: str, table: dict, declared: Parameter, key: str, usual: float | None
    ) -> Map:
        if kind == "disc":
            disc = validate(schema.DiscMap, table, key)
            if disc.outside is not None or usual is None:
                usual = declared.read(disc.outside, f"{key}.outside")
            inside = declared.read(disc.inside, f"{key}.inside")
            return self.disc(disc.centre, disc.radius, key, inside, usual)
        if isinstance(self.geometry, Surface) and (
            found := self._vertex_map(kind, table, declared, key, usual)
        ):
            return found
        if kind == "gradient":
            ramp = validate(schema.GradientMap, table, key)
            if (self.geometry.rows if ramp.axis == "y" else self.geometry.columns) == 1:
                raise BadInput(
                    f"{key} runs along {ramp.axis}, where the grid has one site. "
                    "grid.shape is [rows (y), columns (x)]."
                )
            first = declared.read(ramp.first, f"{key}.first")
            return Gradient(ramp.axis, first, declared.read(ramp.last, f"{key}.last"))
        if kind == "gaussian":
            hill = validate(schema.GaussianMap, table, key)
            if hill.outside is not None or usual is None:
                usual = declared.read(hill.outside, f"{key}.outside")
            peak = declared.read(1 if hill.peak is None else hill.peak, f"{key}.peak")
            centre = self.point(hill.centre, f"{key}.centre")
            return Gaussian(centre, self.length(hill.width, f"{key}.width"), peak, usual)
        if kind == "file":
            file = validate(schema.FileMap, table, key)
            scale_of(file.unit, declared, key)
            numbers = read_numbers(file.path, self.folder, key, file.sha256)
            return self._array(numbers, file.unit, declared, key)
        raise BadInput(
            f'{key}.map cannot be "{kind}". Choose from: disc, gaussian, gradient, file, '
            "or on a surface labels."
        )

    def _vertex_map(
        self, kind: str, table: dict, declared: Parameter, key: str, usual: float | None
    ) -> Map | None:
        """The kinds that differ on a surface. The store keeps their values, as an array."""
        from fieldsim.runfile.surfaces import read_regions, read_vertex_values

        if kind == "gradient":
            raise BadInput(f"{key}: a surface has no gradient map. Give a value for each vertex.")
        if kind == "labels":
            atlas = validate(schema.LabelsMap, table, key)
            if atlas.outside is not None or usual is None:
                usual = declared.read(atlas.outside, f"{key}.outside")
            chosen = read_regions([locate(n, self.folder) for n in atlas.path], atlas.labels, key)
            values = np.where(chosen, declared.read(atlas.inside, f"{key}.inside"), usual)
            return self.map(values / scale_of(declared.unit, declared, key), declared, key, usual)
        if kind != "file":
            return None
        file = validate(schema.FileMap, table, key)
        names = file.path if isinstance(file.path, list) else [file.path]
        if not all(isinstance(name, str) and not name.lower().endswith(".npy") for name in names):
            return None
        values = read_vertex_values([locate(name, self.folder) for name in names])
        return self._array(read_numbers(values, self.folder, key), file.unit, declared, key)

    def _array(self, numbers: Numbers, unit: str, declared: Parameter, key: str) -> ArrayFile:
        array, shape, scale = numbers.array, self.geometry.shape, scale_of(unit, declared, key)
        if isinstance(self.geometry, Surface):
            if array.shape != (len(self.geometry.mesh),):
                raise BadInput(
                    f"{key}: {numbers.title} has shape {list(array.shape)}, but the surface has "
                    f"{self.geometry}. Give one value for each."
                )
        elif array.shape != shape and not (array.shape == (self.geometry.sites,) and 1 in shape):
            raise BadInput(
                f"{key}: {numbers.title} has shape {list(array.shape)}, but the grid is "
                f"{list(shape)}. Give one value for each site, as [rows (y), columns (x)]."
            )
        self.keep(numbers)
        facts = numbers.path, unit, scale, numbers.sha256
        extremes = float(array.min()) * scale, float(array.max()) * scale
        if numbers.in_a_file:
            return ArrayFile(*facts, *extremes, numbers.path.stat().st_mtime_ns)
        return ArrayFile(*facts, *extremes, 0, array)

    def keep(self, numbers: Numbers) -> None:
        if not numbers.in_a_file:
            self.given[str(numbers.path)] = numbers.array


def _warn_if_implausible(value: Value, declared: Parameter, key: str) -> None:
    if declared.plausible is None:
        return
    low, high = declared.plausible
    for extreme in (value,) if isinstance(value, float) else value.extremes:
        if not low <= extreme <= high:
            given, least, most = (
                format_quantity(v, declared.unit, 6) for v in (extreme, low, high)
            )
            warn(
                f"{key} = {given} is outside its plausible range, {least} to {most}. "
                "Check the value and its unit."
            )
            return
