"""Noise as a field in the modelled world: Gaussian planes at fixed times, smoothed in space.

`NoiseField.plane` is the definition. kernels/common/random.h computes the same numbers, faster.
"""

import math
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Rows
from fieldsim.description.noise_shape import KEPT_VARIANCE, plane_interval
from fieldsim.description.run import Noise
from fieldsim.geometry.mixing import Mixing
from fieldsim.geometry.surface import Surface
from fieldsim.geometry.torus import Torus


def philox(counter: list[NDArray], key: tuple[int, int]) -> list[NDArray]:
    """Philox-4x32-10 (Salmon, Moraes, Dror and Shaw 2011), on 32-bit words held in 64 bits."""
    (a, b, c, d), low = counter, 0xFFFFFFFF
    for turn in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a = (second >> 32) ^ b ^ ((key[0] + turn * 0x9E3779B9) & low)
        c = (first >> 32) ^ d ^ ((key[1] + turn * 0xBB67AE85) & low)
        b, d = second & low, first & low
    return [a, b, c, d]


@dataclass(frozen=True, eq=False)
class NoiseField:
    """One input's noise, with unit sd. Plane p belongs to the time p * `interval`. It is made on
    `torus`, of which the sheet has the first `columns`. On a surface, a `mixing` shapes it."""

    torus: Torus
    columns: int
    seed: int
    stream: int
    interval: float
    held: bool
    taps_y: Array
    taps_x: Array
    mixing: Mixing | None

    @classmethod
    def of(cls, name: str, noise: Noise, geometry: Torus, seed: int) -> "NoiseField":
        torus = geometry.for_noise(noise.cutoff_wavelength)
        mixing = None
        if isinstance(geometry, Surface):
            mixing = geometry.noise_mixing(noise.cutoff_wavelength, noise.white_in_space)
        return cls(
            torus,
            geometry.columns,
            seed,
            zlib.crc32(name.encode()),
            plane_interval(noise),
            noise.hold is not None,
            *torus.smoothing(noise.cutoff_wavelength),
            mixing,
        )

    @property
    def reach_y(self) -> int:
        return self.mixing.reach if self.mixing else len(self.taps_y) - 1

    @property
    def planes_at_once(self) -> int:
        return 2 if self.held else 4

    def blend(self, times: Array, begins: Array, ends: Array) -> tuple[Rows, Array]:
        """The first plane to use at each time, and the weights of it and of those that follow.

        Held noise jumps, so it is averaged from `begins` to `ends` instead.
        """
        if self.held:
            first = np.floor(begins / self.interval * (1 + 1e-13))
            overlap = ends - (first + 1) * self.interval
            share = np.where(overlap > 1e-13 * ends, overlap / np.maximum(ends - begins, 1e-300), 0)
            return first.astype(np.int64), np.array([1 - share, share])
        before, s = np.divmod(times / self.interval, 1)
        weights = [
            ((2 - s) * s - 1) * s,
            (3 * s - 5) * s * s + 2,
            ((4 - 3 * s) * s + 1) * s,
            (s - 1) * s * s,
        ]
        return before.astype(np.int64) - 1, np.array(weights) / (2 * math.sqrt(KEPT_VARIANCE))

    def plane(self, index: int, rows: Rows) -> Array:
        """Plane `index` on consecutive `rows`, which may reach past the sheet's edges."""
        reach = self.reach_y
        wider = np.arange(rows[0] - reach, rows[-1] + reach + 1)
        white = self._white(index, wider)
        if self.mixing:
            return self.mixing.of(white, wider)[reach : reach + len(rows)]
        smooth = _smoothed(_smoothed(white, self.taps_x, axis=1), self.taps_y, axis=0)
        return smooth[reach : reach + len(rows), : self.columns]

    def _white(self, index: int, rows: Rows) -> Array:
        """One counter serves a column of four rows, through two Box-Muller pairs."""
        rows = rows % self.torus.rows
        groups, group_of_row = np.unique(rows // 4, return_inverse=True)
        counter = np.broadcast_arrays(
            np.arange(self.torus.columns), groups[:, None], index & 0xFFFFFFFF, self.stream
        )
        key = self.seed & 0xFFFFFFFF, self.seed >> 32
        words = np.array(philox([word.astype(np.uint64) for word in counter], key)) >> 8
        radius = np.sqrt(-2 * np.log((words[::2] + 1) / 2**24))
        angle = 2 * np.pi * (words[1::2] / 2**24 - 0.5)
        normals = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1)
        return normals.reshape(words.shape)[rows % 4, group_of_row]


def _smoothed(values: Array, taps: Array, axis: int) -> Array:
    result = taps[0] * values
    for distance, tap in enumerate(taps[1:], start=1):
        result += tap * (np.roll(values, distance, axis) + np.roll(values, -distance, axis))
    return result
