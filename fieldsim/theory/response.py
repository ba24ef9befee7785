"""The spectrum that a run's noise drives in a stable state, as its electrodes record it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array
from fieldsim.description.noise_shape import density_in_time
from fieldsim.description.run import Noise, Recording, Run
from fieldsim.equations.units import parse_unit
from fieldsim.errors import BadInput
from fieldsim.geometry.modes import LOCAL, Modes
from fieldsim.geometry.sensors import WeightedSums
from fieldsim.geometry.smoothing import gain_of_taps
from fieldsim.geometry.surface import Surface
from fieldsim.geometry.torus import Torus
from fieldsim.theory.linear import Linearisation, Lineariser
from fieldsim.theory.problem import Problem
from fieldsim.theory.start import State

# Modes whose Laplacians differ by less than this share answer as one.
_POOLED = 0.005
_ALIAS_OCTAVES, _NEGLIGIBLE = 8, 1e-4
_PIECE_VALUES = 2**18


def transfer(linear: Linearisation, frequency: Array, modes: Modes) -> NDArray[np.complex128]:
    """From each input to the last row, which is an output, as [frequency, mode, input].

    Few things look sideways, so all the rest is solved for once, and not for each mode.
    """
    count, s = linear.variables, 2j * np.pi * frequency
    drives = {op: each + np.zeros((len(s), 1, 1), complex) for op, each in linear.couplings.items()}
    for delay in linear.delays:
        late = np.multiply.outer(np.exp(-s * delay.lag), np.outer(delay.effect, delay.source))
        drives[delay.through] += late
    # The inputs follow the variables, as further columns.
    for operator, forcing in linear.forcings.items():
        drives[operator] = np.dstack([drives[operator], np.tile(forcing, (len(s), 1, 1))])
    flat = np.sum([Modes.uniform().gain(op) * drive for op, drive in drives.items()], axis=0)
    others = [operator for operator in drives if operator != LOCAL]
    is_lateral = np.any([drives[op].any(axis=(0, 1)) for op in others], axis=0) if others else []
    lateral, inputs = np.flatnonzero(is_lateral[:count]), np.arange(count, flat.shape[2])
    columns = np.append(lateral, inputs)

    inertia = np.outer(s, np.ones(count))
    inertia[:, linear.second_order] *= s[:, None] + 2 * linear.damping
    system = inertia[:, None] * np.eye(count) - flat[:, :count, :count]

    def seen(pushes: NDArray) -> NDArray:
        """By the lateral variables and the output, on the uniform sheet."""
        answers = np.linalg.solve(system, pushes[:, :count])
        output = flat[:, -1:, :count] @ answers + pushes[:, -1:]
        return np.concatenate([answers[:, lateral], output], axis=1)[:, None]

    total = seen(flat[..., columns] * (columns >= count)) * np.ones((len(modes), 1, 1))
    for operator in others:
        change = modes.gain(operator) - Modes.uniform().gain(operator)
        total += change[:, None, None] * seen(drives[operator][..., columns])
    loop, forced = np.split(total, [len(lateral)], axis=-1)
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


def is_predictable(run: Run, recording: Recording) -> bool:
    return not isinstance(run.geometry, Surface) and not isinstance(recording.sensor, WeightedSums)


def response(
    problem: Problem, state: State, recording: Recording, variable: str, frequency: Array
) -> Response:
    """Frames are instants, so higher frequencies fold down."""
    run = problem.run
    if not is_predictable(run, recording):
        raise BadInput("a spectrum is predicted only on a grid, for its tiles or chosen sites.")
    noises = {name: drive.noise for name, drive in run.inputs.items() if drive.noise}
    output = problem.system.recorded[variable] / parse_unit(run.model.declared[variable].unit).scale
    linear = Lineariser(problem.system.equations, list(noises), [output]).at(problem.values, state)
    continuum = problem.laplacian == "continuum"
    rings, modes, weights = pools(
        run.geometry, recording.sensor.size, list(noises.values()), continuum
    )

    def densities(at: Array) -> Array:
        total = np.zeros((len(at), len(rings)))
        length = max(1, _PIECE_VALUES // len(modes))
        for piece in (slice(first, first + length) for first in range(0, len(at), length)):
            power = np.abs(transfer(linear, at[piece], modes)) ** 2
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
    return max([p for n, p in zip(grid.shape, grid.periods, strict=True) if n > tile], default=1)


def pools(
    grid: Torus, tile: int, noises: list[Noise], continuum: bool, pooled: float = _POOLED
) -> tuple[NDArray[np.intp], Modes, Array]:
    """The rings; a mode for each pool; and as [noise, pool, ring], the share of the noise's
    variance that would reach an electrode."""
    longer = _longer_side(grid, tile)
    angles, seen_cycles, kept = [], [], []
    for axis, period in enumerate(grid.periods):
        cycles, tiles = grid.cycles(axis), period // tile
        angles.append(2 * np.pi * cycles / period)
        seen_cycles.append(np.minimum(cycles % tiles, -cycles % tiles) * longer / period)
        count = np.where(2 * cycles % period == 0, 1, 2)
        if grid.walls[axis]:
            # Of a cosine and a sine only the cosine fits, and the tiles may straddle its nodes.
            count = np.where(2 * (cycles % tiles) == tiles, 0, 1)
        kept.append(count * (np.sinc(cycles / tiles) / np.sinc(cycles / period)) ** 2)
    gains = -np.add.outer(angles[0] ** 2, angles[1] ** 2) if continuum else grid.stencil_gains()
    levels = (np.log(1e-300 - gains) / pooled).round().ravel()
    _, firsts, pool = np.unique(levels, return_index=True, return_inverse=True)
    radius = np.hypot.outer(*seen_cycles).ravel()
    rings, ring = np.unique(np.floor(radius + 0.5 + 1e-9).astype(np.intp), return_inverse=True)
    weights = np.zeros((len(noises), pool.max() + 1, len(rings)))
    for shares, noise in zip(weights, noises, strict=True):
        taps = grid.for_noise(noise.cutoff_wavelength).smoothing(noise.cutoff_wavelength)
        y, x = (kept[i] * gain_of_taps(taps[i], angles[i]) ** 2 / grid.shape[i] for i in (0, 1))
        np.add.at(shares, (pool, ring), np.outer(y, x).ravel())
    gain = np.bincount(pool, gains.ravel()) / np.bincount(pool)
    wavenumber = np.sqrt(-gain) / grid.unit_length
    if continuum:
        near = grid.continuum_neighbour_gain(wavenumber)
        return rings, Modes(wavenumber, -(wavenumber**2), near), weights
    rows, columns = np.divmod(firsts, len(angles[1]))
    of_pools = np.array([angles[0][rows], angles[1][columns]])
    return (
        rings,
        Modes(wavenumber, -(wavenumber**2), 1 + gain / 4, of_pools, grid.gaussian),
        weights,
    )
