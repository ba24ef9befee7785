"""Reading what a recording sees: tiles, vertices, chosen sites, weighted sums or the scalp."""

from typing import Any

import numpy as np

from fieldsim.equations.units import format_quantity, parse_quantity
from fieldsim.errors import BadInput, spelled_as, suggestion
from fieldsim.geometry.maps import checksum
from fieldsim.geometry.sensors import ChosenSites, TileMeans, Vertices, WeightedSums
from fieldsim.geometry.surface import Surface
from fieldsim.geometry.torus import Torus
from fieldsim.runfile import schema
from fieldsim.runfile.array_files import locate, read_numbers, require_unchanged
from fieldsim.runfile.values import Reader, positive

_DENSITY_UNIT = "nA m/mm^2"
_USUAL_DENSITY = f"0.1 {_DENSITY_UNIT}"


def read_sensor(table: schema.Recording, key: str, reader: Reader) -> TileMeans:
    geometry = reader.geometry
    kinds = [n for n in ("sites", "weights", "montage", "forward") if getattr(table, n) is not None]
    kinds += ["a tile"] * (table.tile > 1)
    if len(kinds) > 1:
        raise BadInput(f"{key} has both {kinds[0]} and {kinds[1]}. Keep one of them.")
    if table.montage is not None or table.forward is not None:
        if not isinstance(geometry, Surface):
            raise BadInput(f"{key}.{kinds[0]} needs a [surface]. On a grid, give weights.")
        return _scalp(table, key, reader, geometry)
    if idle := {"channels", "reference", "dipole_density"} & table.model_fields_set:
        raise BadInput(f"{key}.{min(idle)} is for the scalp. Add a montage, or leave it out.")
    if table.weights is not None:
        return _weighted(table, key, reader)
    if table.sha256:
        raise BadInput(f"{key}.sha256 is for weights or a forward solution. Leave it out.")
    if table.sites:
        chosen = reader.sites(table.sites, f"{key}.sites")
        return ChosenSites(places=np.dot(chosen.sites, [geometry.columns, 1]), keys=chosen.place())
    if isinstance(geometry, Surface):
        if table.tile > 1:
            raise BadInput(f"{key}.tile is for a grid. On a surface, give sites or weights.")
        return Vertices(places=geometry.places, keys={})
    return _tiles(table.tile, key, geometry)


def _tiles(tile: int, key: str, grid: Torus) -> TileMeans:
    if grid.rows % tile or grid.columns % tile:
        candidates = range(1, min(grid.rows, grid.columns, 4096) + 1)
        fitting = [n for n in candidates if grid.rows % n == grid.columns % n == 0]
        nearest = sorted(sorted(fitting, key=lambda n: abs(n - tile))[:3])
        raise BadInput(
            f"{key}.tile = {tile} does not divide the {grid.rows} x {grid.columns} grid. "
            f"Use {' or '.join(map(str, nearest))}, or change grid.shape."
        )
    return TileMeans(tile)


def _weighted(table: schema.Recording, key: str, reader: Reader) -> WeightedSums:
    geometry = reader.geometry
    numbers = read_numbers(table.weights, reader.folder, f"{key}.weights", table.sha256)
    places = geometry.places if isinstance(geometry, Surface) else np.arange(geometry.sites)
    shapes = [(len(places),)] + [geometry.shape] * (not isinstance(geometry, Surface))
    if numbers.array.shape[1:] not in shapes:
        raise BadInput(
            f"{key}.weights: {numbers.title} has shape {list(numbers.array.shape)}. Give a row of "
            f"{len(places)} weights for each channel."
        )
    reader.keep(numbers)
    weights = np.array(numbers.array, np.float64).reshape(-1, len(places))
    keys = {"weights": str(numbers.path), "sha256": numbers.sha256}
    return WeightedSums(places=places, keys=keys, weights=weights)


def _scalp(table: schema.Recording, key: str, reader: Reader, surface: Surface) -> WeightedSums:
    from fieldsim.runfile import lead_fields

    given = _USUAL_DENSITY if table.dipole_density is None else table.dipole_density
    density = positive(given, _DENSITY_UNIT, f"{key}.dipole_density")
    keys: dict[str, Any] = {"dipole_density": format_quantity(density, _DENSITY_UNIT)}
    if table.forward is None:
        keys["montage"] = lead_fields.montage_called(str(table.montage), f"{key}.montage")
        lead = lead_fields.of_default_head(surface.mesh, keys["montage"])
    else:
        path = locate(table.forward, reader.folder)
        lead = lead_fields.of_file(surface.mesh, path, f"{key}.forward")
        keys |= {"forward": str(path), "sha256": checksum(path)}
        require_unchanged(path.name, keys["sha256"], table.sha256, f"{key}.forward")

    def row_of(name: str, about: str) -> int:
        if (found := spelled_as(name, lead.names)) is None:
            hint = suggestion(name, lead.names)
            raise BadInput(f'{key}.{about}: there is no electrode "{name}". {hint}')
        return lead.names.index(found)

    rows = list(dict.fromkeys(row_of(name, "channels") for name in table.channels or lead.names))
    keys["channels"] = [lead.names[row] for row in rows]
    keys["reference"] = reference = (table.reference or "average").strip().lower()
    against = rows if reference == "average" else [row_of(reference, "reference")]
    if rows == against[:1]:
        raise BadInput(f"{key} has one electrode, which is its own reference. Name another.")
    moments = surface.mesh.areas * density / parse_quantity("1 A/m", _DENSITY_UNIT, key)
    return WeightedSums(
        places=surface.places,
        keys=keys,
        weights=1e6 * (lead.gains[rows] - lead.gains[against].mean(axis=0)) * moments,
        names=tuple(keys["channels"]),
        locations=tuple(map(tuple, lead.positions[rows].tolist())),
    )
