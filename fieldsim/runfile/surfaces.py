"""Reading `[surface]`, and the files that go with a mesh."""

import hashlib
import importlib.util
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldsim.equations.units import format_quantity, parse_quantity
from fieldsim.errors import BadInput, from_extra, spelled_as, suggestion
from fieldsim.geometry.maps import checksum
from fieldsim.geometry.mesh import Mesh
from fieldsim.geometry.surface import Surface
from fieldsim.runfile import schema
from fieldsim.runfile.array_files import locate, require_unchanged

_USUAL_SUBDIVISIONS = 5


def read_surface(table: schema.Surface, folder: Path) -> Surface:
    name = table.mesh[0].strip().lower() if len(table.mesh) == 1 else ""
    if name == "sphere":
        if (
            table.radius is None
            or (radius := parse_quantity(table.radius, "mm", "surface.radius")) <= 0
        ):
            raise BadInput('a sphere needs surface.radius, such as "100 mm".')
        return _sphere(radius, table.subdivisions or _USUAL_SUBDIVISIONS)
    if table.radius is not None or table.subdivisions:
        raise BadInput('surface.radius and subdivisions are for mesh = "sphere". Leave them out.')
    if name == "fsaverage5":
        return _fsaverage5()
    paths = tuple(locate(each, folder) for each in table.mesh)
    if missing := [path for path in paths if not path.is_file()]:
        raise BadInput(
            f'surface.mesh: there is no file {missing[0]}. Give "fsaverage5", "sphere", or GIFTI '
            "or FreeSurfer files."
        )
    digest = hashlib.sha256("".join(map(checksum, paths)).encode()).hexdigest()
    require_unchanged("the mesh", digest, table.sha256, "surface")
    return _from_files(paths, digest)


@lru_cache(maxsize=4)
def _sphere(radius: float, subdivisions: int) -> Surface:
    keys = {"mesh": "sphere", "radius": format_quantity(radius, "mm"), "subdivisions": subdivisions}
    return Surface.of(Mesh.sphere(radius, subdivisions), keys)


@lru_cache(maxsize=1)
def _fsaverage5() -> Surface:
    # nilearn is slow to import, and only its files are needed.
    found = importlib.util.find_spec("nilearn") or from_extra("cortex", "nilearn").__spec__
    folder = Path(str(found.origin)).parent / "datasets" / "data" / "fsaverage5"
    halves = [_read_mesh(folder / f"white_{side}.gii.gz") for side in ("left", "right")]
    return Surface.of(Mesh.joined(halves), {"mesh": "fsaverage5"})


@lru_cache(maxsize=2)
def _from_files(paths: tuple[Path, ...], digest: str) -> Surface:
    mesh = Mesh.joined(list(map(_read_mesh, paths)))
    return Surface.of(mesh, {"mesh": list(map(str, paths)), "sha256": digest})


def _is_gifti(path: Path) -> bool:
    return ".gii" in map(str.lower, path.suffixes)


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[Any]:
    nibabel = from_extra("cortex", "nibabel")
    try:
        yield nibabel
    except BadInput as error:
        raise BadInput(f"{path.name}: {error}") from None
    except Exception as error:  # nibabel's parsers raise many kinds.
        raise BadInput(
            f"cannot read {path} ({error}). Give a GIFTI or FreeSurfer {kind}."
        ) from None


def _read_mesh(path: Path) -> Mesh:
    with _reading(path, "surface") as nibabel:
        if _is_gifti(path):
            points, triangles = nibabel.load(path).agg_data(("pointset", "triangle"))
        else:
            points, triangles = nibabel.freesurfer.read_geometry(path)
        if np.shape(points)[1:] != (3,) or np.shape(triangles)[1:] != (3,):
            raise BadInput("it holds no vertices and triangles. Give a surface, such as lh.white.")
        mesh = Mesh(points.astype(np.float64) / 1000, triangles.astype(np.int64))
        mesh.require_sound()
    return mesh


def read_vertex_values(paths: Sequence[Path]) -> NDArray:
    """From GIFTI or FreeSurfer files, one for each part of the mesh."""
    parts = []
    for path in paths:
        with _reading(path, "file with one value for each vertex") as nibabel:
            if _is_gifti(path):
                parts.append(np.ravel(nibabel.load(path).agg_data()))
            else:
                parts.append(nibabel.freesurfer.read_morph_data(path).astype(np.float32))
    return np.concatenate(parts)


def read_regions(paths: Sequence[Path], wanted: Sequence[str], key: str) -> NDArray:
    """Whether each vertex has one of those labels in an atlas."""
    parts = []
    for path in paths:
        with _reading(path, "atlas, such as lh.aparc.annot") as nibabel:
            if _is_gifti(path):
                image = nibabel.load(path)
                numbers, names = image.agg_data(), image.labeltable.get_labels_as_dict()
            else:
                numbers, _, listed = nibabel.freesurfer.read_annot(path)
                names = dict(enumerate(map(bytes.decode, listed)))
            parts.append([names.get(number, "") for number in numbers.tolist()])
    labels = np.concatenate(parts)
    known = sorted(set(labels.tolist()) - {""})
    for name in wanted:
        if spelled_as(name, known) is None:
            raise BadInput(f'{key}: the atlas has no label "{name}". {suggestion(name, known)}')
    return np.isin(labels, [str(spelled_as(name, known)) for name in wanted])
