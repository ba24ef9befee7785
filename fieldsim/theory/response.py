"""The spectrum that a run's noise drives in a stable state, as its electrodes record it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array
from fieldsim.description.noise_shape import density_in_time
from fieldsim.description.run import Noise, Recording
from fieldsim.equations.units import parse_unit
from fieldsim.geometry.smoothing import variance_by_mode
from fieldsim.geometry.torus import Torus
from fieldsim.theory.linear import Linearisation, Lineariser
from fieldsim.theory.problem import Problem
from fieldsim.theory.start import State

# Modes whose Laplacians differ by less than this share answer as one.
_POOLED = 0.005
_ALIAS_OCTAVES, _NEGLIGIBLE = 8, 1e-4
_PIECE_VALUES = 2**18


def transfer(
    linear: Linearisation, frequency: Array, laplacian_gain: Array, neighbour_gain: Array
) -> NDArray[np.complex128]:
    """From each input to the last row, which is an output, as [frequency, mode, input].

    Few variables look sideways, so all the others are solved for once, and not for each mode.
    """
    count, s = linear.variables, 2j * np.pi * frequency
    drive = linear.drive(0, 1) + np.zeros((len(s), 1, 1), complex)
    for delay in linear.delays:
        drive += np.multiply.outer(np.exp(-s * delay.lag), np.outer(delay.effect, delay.source))
    inertia = np.outer(s, np.ones(count))
    inertia[:, linear.second_order] *= s[:, None] + 2 * linear.damping
    lateral = np.flatnonzero(linear.curvature.any(axis=0) | linear.near.any(axis=0))
    pushes = np.hstack([linear.curvature[:, lateral], linear.near[:, lateral], linear.forcing])
    answers = np.linalg.solve(
        inertia[:, None] * np.eye(count) - drive[:, :count], pushes[None, :count]
    )
    seen = np.concatenate([answers[:, lateral], drive[:, -1:] @ answers + pushes[-1]], axis=1)
    curved, near, forced = np.split(seen[:, None], [len(lateral), 2 * len(lateral)], axis=-1)
    loop = laplacian_gain[:, None, None] * curved + (neighbour_gain - 1)[:, None, None] * near
    waves = np.linalg.solve(np.eye(len(lateral)) - loop[..., :-1, :], forced[..., :-1, :])
    return (forced[..., -1:, :] + loop[..., -1:, :] @ waves)[..., 0, :]


@dataclass(frozen=True)
class Response:
    """`densities` is what each ring of the recorded sheet adds to an electrode's one-sided
    density, as [frequency, ring]."""

    frequency: Array
    rings: NDArray[np.intp]
    wavenumber: Array
    densities: Array

    @property
    def peak(self) -> float | None:
        power = self.densities[1:].sum(axis=1)
        return float(self.frequency[1 + power.argmax()]) if power.any() else None


def response(
    problem: Problem, state: State, recording: Recording, variable: str, frequency: Array
) -> Response:
    """Frames are instants, so higher frequencies fold down."""
    run = problem.run
    noises = {name: drive.noise for name, drive in run.inputs.items() if drive.noise}
    output = problem.system.recorded[variable] / parse_unit(run.model.declared[variable].unit).scale
    linear = Lineariser(problem.system.equations, list(noises), [output]).at(problem.values, state)
    continuum = problem.laplacian == "continuum"
    rings, gain, weights = _pools(
        run.geometry, recording.sensor.size, list(noises.values()), continuum
    )
    laplacian_gain = gain / run.geometry.unit_length**2
    neighbour_gain: Array = 1 + gain / 4
    if continuum:
        neighbour_gain = run.geometry.continuum_neighbour_gain(np.sqrt(-laplacian_gain))

    def densities(at: Array) -> Array:
        total = np.zeros((len(at), len(rings)))
        length = max(1, _PIECE_VALUES // len(gain))
        for piece in (slice(first, first + length) for first in range(0, len(at), length)):
            power = np.abs(transfer(linear, at[piece], laplacian_gain, neighbour_gain)) ** 2
            for i, noise in enumerate(noises.values()):
                assert isinstance(noise.sd, float)
                in_time = noise.sd**2 * density_in_time(noise, at[piece])
                total[piece] += in_time[:, None] * (power[..., i] @ weights[i])
        return total

    total, pending = densities(frequency), np.arange(len(frequency))
    for octave in range(_ALIAS_OCTAVES):
        folded = np.zeros_like(total[pending])
        for alias in np.arange(2**octave, 2 ** (octave + 1)) / recording.every:
            folded += densities(alias - frequency[pending]) + densities(alias + frequency[pending])
        total[pending] += folded
        pending = pending[folded.sum(axis=1) > _NEGLIGIBLE * total[pending].sum(axis=1)]
        if not len(pending):
            break
    # As in a one-sided periodogram, the bins at the ends are half as wide.
    total[(frequency == 0) | np.isclose(frequency, 0.5 / recording.every)] /= 2
    side = _longer_side(run.geometry, recording.sensor.size) * run.geometry.unit_length
    return Response(frequency, rings, 2 * np.pi * rings / side, total)


def _longer_side(grid: Torus, tile: int) -> int:
    """In sites. As in `dispersion`, a side with one electrode does not count."""
    return max([n for n in (grid.rows, grid.columns) if n > tile], default=1)


def _pools(
    grid: Torus, tile: int, noises: list[Noise], continuum: bool
) -> tuple[NDArray[np.intp], Array, Array]:
    """The rings; each pool's Laplacian gain at unit spacing; and as [noise, pool, ring], the
    share of the noise's variance that would reach an electrode."""
    longer = _longer_side(grid, tile)
    angles, seen_cycles, kept = [], [], []
    for sites in (grid.rows, grid.columns):
        cycles, tiles = np.arange(sites // 2 + 1), sites // tile
        angles.append(2 * np.pi * cycles / sites)
        seen_cycles.append(np.minimum(cycles % tiles, -cycles % tiles) * longer / sites)
        mirrored = np.where(2 * cycles % sites == 0, 1, 2)
        kept.append(mirrored * (np.sinc(cycles / tiles) / np.sinc(cycles / sites)) ** 2)
    gains = -np.add.outer(angles[0] ** 2, angles[1] ** 2) if continuum else grid.stencil_gains()
    _, pool = np.unique((np.log(1e-300 - gains) / _POOLED).round().ravel(), return_inverse=True)
    radius = np.hypot.outer(*seen_cycles).ravel()
    rings, ring = np.unique(np.floor(radius + 0.5 + 1e-9).astype(np.intp), return_inverse=True)
    weights = np.zeros((len(noises), pool.max() + 1, len(rings)))
    for shares, noise in zip(weights, noises, strict=True):
        taps_y, taps_x = grid.smoothing(noise.cutoff_wavelength)
        y = kept[0] * variance_by_mode(taps_y, grid.rows)
        x = kept[1] * variance_by_mode(taps_x, grid.columns)
        np.add.at(shares, (pool, ring), np.outer(y, x).ravel())
    return rings, np.bincount(pool, gains.ravel()) / np.bincount(pool), weights
