"""The stable zone in X, Y and Z."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.eeg.fitting.model import Kernel
from fieldsim.eeg.reading.channels import Array

# α, β, t0 and G_ei, as Assadzadeh et al. draw the zone.
Setting = tuple[float, float, float, float]
PUBLISHED: Setting = (45.0, 185.0, 0.080, -17.9)
BOUNDARIES = ("slow wave", "theta", "alpha", "spindle")
# The frequencies, in Hz, that part one boundary's name from the next.
_PARTING = (0.5, 6.5, 12.5)


def states_at(points: Array, setting: Setting = PUBLISHED) -> Array:
    """Parameters for [point, (X, Y, Z)]. Y comes from whichever thalamic path has its sign."""
    (x, y, z), (alpha, beta, t0, ei) = points.T, setting
    srs = -z * (alpha + beta) ** 2 / (alpha * beta)
    thalamic = y * (1 - srs) * (1 - ei)
    gains = [x * (1 - ei), ei, np.maximum(thalamic, 0), np.minimum(thalamic, 0), srs]
    return np.stack(np.broadcast_arrays(*gains, alpha, beta, t0, 40, 0), axis=1)


@dataclass(frozen=True, eq=False)
class Boundary:
    """Where rays from the origin leave the zone, and the frequency that turns unstable there."""

    points: Array
    frequency: Array

    @property
    def kinds(self) -> NDArray[np.intp]:
        return np.searchsorted(_PARTING, self.frequency)


def boundary_along(directions: Array, setting: Setting = PUBLISHED) -> Boundary:
    """`directions` is [..., (X, Y, Z)]."""
    kernel, rays = Kernel(), directions.reshape(-1, 3)
    inside, step, frequency = np.zeros((len(rays), 1)), 0.1, np.zeros(len(rays))
    for attempt in range(44):
        step = step / 2 if attempt >= 30 else step
        stable = kernel.unstable_zeros(states_at((inside + step) * rays, setting)) == 0
        inside[stable] += step
    kernel.unstable_zeros(states_at(inside * rays, setting), frequency)
    return Boundary(
        (inside * rays).reshape(directions.shape), frequency.reshape(directions.shape[:-1])
    )


def zone_surface(setting: Setting, count: int = 36) -> Boundary:
    around, up = np.meshgrid(
        np.linspace(-1, 1, 2 * count) * np.pi / 2, np.linspace(0, 1, count) * np.pi / 2
    )
    return boundary_along(
        np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1),
        setting,
    )
