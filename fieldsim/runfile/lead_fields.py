"""Lead fields, through MNE: what a dipole at each vertex, normal to the surface, gives each
electrode."""

import hashlib
import importlib.metadata
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldsim.arrays import Array
from fieldsim.errors import BadInput, from_extra, spelled_as, suggestion, warn
from fieldsim.geometry.mesh import Mesh, triangles_around
from fieldsim.host.cache import cached

# Of the brain, the skull and the scalp, in S/m: MNE's usual ones.
_CONDUCTIVITIES = 0.3, 0.006, 0.3
_SKULL_THICKNESS, _SKULL_VERTICES = 0.005, 642
_FARTHEST_SOURCE = 0.001


@dataclass(frozen=True)
class LeadField:
    """`gains` are [electrode, vertex] in V/(A m), and `positions` in MNE's head frame."""

    names: list[str]
    positions: Array
    gains: Array


def montage_called(name: str, key: str) -> str:
    # MNE has renamed its "standard" montages, and takes either name.
    known = from_extra("cortex", "mne.channels").get_builtin_montages()
    known += [each.replace("colin27", "standard") for each in known if "colin27" in each]
    if (found := spelled_as(name, known)) is None:
        raise BadInput(f'{key}: MNE has no montage "{name}". {suggestion(name, known)}')
    return found


def of_file(mesh: Mesh, path: Path, key: str) -> LeadField:
    mne = from_extra("cortex", "mne")
    try:
        forward = mne.read_forward_solution(path, verbose="error")
        forward = mne.pick_types_forward(forward, meg=False, eeg=True)
    except Exception as error:  # MNE's reader raises many kinds.
        raise BadInput(f"{key}: {path} is no forward solution for EEG ({error}).") from None
    if forward["nsource"] == len(mesh):
        sources = mne.transforms.apply_trans(forward["mri_head_t"], mesh.points)
        if np.linalg.norm(sources - forward["source_rr"], axis=1).max() < _FARTHEST_SOURCE:
            return _along_normals(forward, mesh)
    raise BadInput(
        f"{key}: {path.name} is for another mesh: its {forward['nsource']} sources are not at this "
        f"one's {len(mesh)} vertices. Make it with a source at each vertex, in their order."
    )


def of_default_head(mesh: Mesh, montage: str) -> LeadField:
    def make(path: Path) -> None:
        warn(
            "the scalp EEG comes from an approximate head, which is being worked out and cached. "
            "For a real one, give its forward solution."
        )
        np.savez(path, **vars(_along_normals(default_forward(mesh, montage), mesh)))

    def use(path: Path) -> LeadField:
        with np.load(path) as kept:
            return LeadField(kept["names"].tolist(), kept["positions"], kept["gains"])

    shape = hashlib.sha256(mesh.points.tobytes() + mesh.triangles.tobytes()).hexdigest()
    return cached(["head", shape, montage, importlib.metadata.version("mne")], ".npz", make, use)


def default_forward(mesh: Mesh, montage: str) -> Any:
    """With three layers, from the inner skull and the scalp of fsaverage that come with MNE."""
    mne = from_extra("cortex", "mne")
    with mne.use_log_level("error"), warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # About a montage's older name.
        electrodes = mne.channels.make_standard_montage(montage)
        info = mne.create_info(electrodes.ch_names, 1000, "eeg").set_montage(electrodes)
        sources = mne.setup_volume_source_space(pos={"rr": mesh.points, "nn": mesh.normals})
        head = mne.make_bem_solution(_layers(mne))
        try:
            forward = mne.make_forward_solution(info, "fsaverage", sources, head, meg=False)
        except RuntimeError:  # No source at all is inside.
            forward = {"nsource": 0}
    if outside := len(mesh) - forward["nsource"]:
        raise BadInput(
            f"{outside} vertices lie outside the default head, which is fsaverage's. Give "
            "forward = your own solution, in place of the montage."
        )
    return forward


def _layers(mne: Any) -> list[dict[str, Any]]:
    folder, kinds = Path(mne.__file__).parent / "data" / "fsaverage", mne.io.constants.FIFF
    (inner,) = mne.read_bem_surfaces(folder / "fsaverage-inner_skull-bem.fif")
    (scalp,) = mne.read_bem_surfaces(folder / "fsaverage-head.fif")
    # It is a subdivided icosahedron, whose first vertices are a coarser one.
    points = inner["rr"][:_SKULL_VERTICES].astype(np.float64)
    brain = Mesh(points, triangles_around(points))
    skull = Mesh(points + _SKULL_THICKNESS * brain.normals, brain.triangles)
    meshes = Mesh(scalp["rr"].astype(np.float64), scalp["tris"]), skull, brain
    ids = kinds.FIFFV_BEM_SURF_ID_HEAD, kinds.FIFFV_BEM_SURF_ID_SKULL, kinds.FIFFV_BEM_SURF_ID_BRAIN
    layers = []
    for mesh, kind, sigma in zip(meshes, ids, _CONDUCTIVITIES[::-1], strict=True):
        layer = {"rr": mesh.points, "tris": mesh.triangles, "id": kind, "sigma": sigma}
        layer |= {
            "np": len(mesh),
            "ntri": len(mesh.triangles),
            "coord_frame": kinds.FIFFV_COORD_MRI,
        }
        layers.append(mne.surface.complete_surface_info(layer))
    return layers


def _along_normals(forward: Any, mesh: Mesh) -> LeadField:
    gains = forward["sol"]["data"].astype(np.float64)
    if gains.shape[1] > len(mesh):
        normals = mesh.normals @ forward["mri_head_t"]["trans"][:3, :3].T
        gains = np.einsum("evx,vx->ev", gains.reshape(len(gains), -1, 3), normals)
    positions = np.array([channel["loc"][:3] for channel in forward["info"]["chs"]])
    return LeadField(list(forward["info"]["ch_names"]), positions, gains)
