"""The stable zone in X, Y and Z, for the rates and the delay at which its source draws it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.eeg.fitting.model import Kernel
from fieldsim.eeg.reading.channels import Array

ALPHA, BETA, T0, G_EI = 45.0, 185.0, 0.080, -17.9
BOUNDARIES = ("slow wave", "theta", "alpha", "spindle")
# The frequencies, in Hz, that part one boundary's name from the next.
_PARTING = (0.5, 6.5, 12.5)


def states_at(points: Array) -> Array:
    """Parameters for [point, (X, Y, Z)]. Y comes from whichever thalamic path has its sign."""
    x, y, z = points.T
    srs = -z * (ALPHA + BETA) ** 2 / (ALPHA * BETA)
    thalamic = y * (1 - srs) * (1 - G_EI)
    gains = [x * (1 - G_EI), G_EI, np.maximum(thalamic, 0), np.minimum(thalamic, 0), srs]
    return np.stack(np.broadcast_arrays(*gains, ALPHA, BETA, T0, 40, 0), axis=1)


@dataclass(frozen=True, eq=False)
class Boundary:
    """Where rays from the origin leave the zone, and the frequency that turns unstable there."""

    points: Array
    frequency: Array

    @property
    def kinds(self) -> NDArray[np.intp]:
        return np.searchsorted(_PARTING, self.frequency)


def boundary_along(directions: Array) -> Boundary:
    """`directions` is [..., (X, Y, Z)]."""
    kernel, rays = Kernel(), directions.reshape(-1, 3)
    inside, step, frequency = np.zeros((len(rays), 1)), 0.1, np.zeros(len(rays))
    for attempt in range(44):
        step = step / 2 if attempt >= 30 else step
        stable = kernel.unstable_zeros(states_at((inside + step) * rays)) == 0
        inside[stable] += step
    kernel.unstable_zeros(states_at(inside * rays), frequency)
    return Boundary(
        (inside * rays).reshape(directions.shape), frequency.reshape(directions.shape[:-1])
    )


def zone_surface(count: int = 36) -> Boundary:
    around, up = np.meshgrid(
        np.linspace(-1, 1, 2 * count) * np.pi / 2, np.linspace(0, 1, count) * np.pi / 2
    )
    return boundary_along(
        np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1)
    )
