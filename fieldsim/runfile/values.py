"""Reading one value of a run file: a constant, a schedule in time, or a map over the sheet."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fieldsim.description.courses import Schedule
from fieldsim.description.run import Value
from fieldsim.equations.declarations import Parameter
from fieldsim.equations.units import format_quantity, format_time, parse_quantity
from fieldsim.errors import BadInput, spelled_as, warn
from fieldsim.geometry.maps import ArrayFile, Disc, Gradient, Map, checksum
from fieldsim.geometry.torus import Torus
from fieldsim.runfile import schema


def positive(given: Any, unit: str, key: str) -> float:
    value = parse_quantity(given, unit, key)
    if value <= 0:
        raise BadInput(f'{key} = "{given}" must be greater than zero.')
    return value


def positive_or_none(given: Any, unit: str, key: str) -> float | None:
    return None if given is None else positive(given, unit, key)


def locate(name: str, folder: Path) -> Path:
    """A file that a run names: beside the run file, or else in the current folder."""
    path = Path(name).expanduser()
    return (folder / path if (folder / path).exists() or not path.exists() else path).resolve()


def read_schedule(given: Any, declared: Parameter, key: str) -> float | Schedule:
    """A constant, or a schedule. One that never changes is the constant."""
    if not isinstance(given, dict):
        return declared.read(given, key)
    table = schema.validate(schema.Schedule, given, key)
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
    """Reads values that depend on the grid, or on where the run file lies."""

    geometry: Torus
    folder: Path

    def value(self, given: Any, declared: Parameter, key: str, usual: float | None) -> Value:
        """`usual` is what the value would be if the run file did not mention it."""
        marker = spelled_as("map", given) if isinstance(given, dict) else None
        if marker is None:
            value: Value = read_schedule(given, declared, key)
        else:
            table = {name: entry for name, entry in given.items() if name != marker}
            value = self._map(str(given[marker]).lower(), table, declared, key, usual)
            if value.extremes[0] == value.extremes[1]:
                value = value.extremes[0]
        _warn_if_implausible(value, declared, key)
        return value

    def length(self, given: Any, key: str) -> float:
        self._require_spacing(key)
        return positive(given, "mm", key)

    def point(self, given: tuple[Any, Any], key: str) -> tuple[float, float]:
        spacing = self._require_spacing(key)
        y, x = (parse_quantity(item, "mm", key) for item in given)
        if not (
            0 <= y <= self.geometry.rows * spacing and 0 <= x <= self.geometry.columns * spacing
        ):
            warn(f"{key} lies off the sheet, and is wrapped round the torus.")
        return y, x

    def disc(self, centre: Any, radius: Any, key: str, inside: float, outside: float) -> Disc:
        middle = self.point(centre, f"{key}.centre")
        disc = Disc(middle, self.length(radius, f"{key}.radius"), inside, outside)
        nearest_row, _ = self.geometry.nearest_site(middle)
        if not (disc.on(self.geometry, np.array([nearest_row])) == inside).any():
            raise BadInput(f"{key} covers no site. Enlarge its radius, or centre it on a site.")
        return disc

    def _require_spacing(self, key: str) -> float:
        if self.geometry.spacing is None:
            raise BadInput(f'{key} needs grid.spacing. Add spacing = "1 mm" or the like to [grid].')
        return self.geometry.spacing

    def _map(
        self, kind: str, table: dict, declared: Parameter, key: str, usual: float | None
    ) -> Map:
        if kind == "disc":
            disc = schema.validate(schema.DiscMap, table, key)
            if disc.outside is not None or usual is None:
                usual = declared.read(disc.outside, f"{key}.outside")
            inside = declared.read(disc.inside, f"{key}.inside")
            return self.disc(disc.centre, disc.radius, key, inside, usual)
        if kind == "gradient":
            ramp = schema.validate(schema.GradientMap, table, key)
            if (self.geometry.rows if ramp.axis == "y" else self.geometry.columns) == 1:
                raise BadInput(
                    f"{key} runs along {ramp.axis}, where the grid has one site. "
                    "grid.shape is [rows (y), columns (x)]."
                )
            first = declared.read(ramp.first, f"{key}.first")
            return Gradient(ramp.axis, first, declared.read(ramp.last, f"{key}.last"))
        if kind == "file":
            return self._array_file(schema.validate(schema.FileMap, table, key), declared, key)
        raise BadInput(f'{key}.map cannot be "{kind}". Choose from: disc, gradient, file.')

    def _array_file(self, table: schema.FileMap, declared: Parameter, key: str) -> ArrayFile:
        unit = declared.unit
        if not table.unit and unit != "1":
            raise BadInput(f'{key}.unit is missing. If the file is in {unit}, add unit = "{unit}".')
        scale = declared.read(f"1 {table.unit}".removesuffix(" 1"), f"{key}.unit")
        path = locate(table.path, self.folder)
        try:
            array = np.lib.format.open_memmap(path, mode="r")
        except OSError as error:
            raise BadInput(f"{key}: cannot read {path}: {error.strerror}.") from None
        except Exception:  # NumPy's header parser raises several kinds.
            raise BadInput(f"{key}: {path} is no whole .npy array. Use numpy.save.") from None
        shape = self.geometry.shape
        if array.shape != shape:
            raise BadInput(
                f"{key}: {path.name} has shape {list(array.shape)}, but the grid is {list(shape)}. "
                "Save one value for each site, as [rows (y), columns (x)]."
            )
        if array.dtype.kind not in "biuf" or not np.isfinite([array.min(), array.max()]).all():
            raise BadInput(f"{key}: {path.name} must hold only finite real numbers.")
        modified, digest = path.stat().st_mtime_ns, checksum(path)
        if table.sha256 not in (None, digest):
            raise BadInput(f"{key}: {path.name} has changed. Remove sha256 to use it as it is.")
        lowest, highest = float(array.min()) * scale, float(array.max()) * scale
        return ArrayFile(path, table.unit, scale, digest, lowest, highest, modified)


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
