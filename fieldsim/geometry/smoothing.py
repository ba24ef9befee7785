"""Smoothing along one axis of a torus: of noise, and under a Gaussian mean."""

import math

import numpy as np

from fieldsim.arrays import Array

# The smoothing is cut off where the rest would change the field by less than this share of its sd.
TRUNCATION = 0.005
# The share of its weight that a Gaussian mean may leave out along an axis.
_LEFT_OUT = 4e-5


def smoothing_taps(sites: int, spacing: float | None, cutoff: float | None) -> Array:
    """Weights at distances 0, 1, 2… that give white noise its spectrum along one axis.

    The variance is shared among all modes of the continuous ring, and the grid keeps those that
    it resolves. So a mode has the same power at any spacing.
    """
    if cutoff is None or spacing is None:
        return np.ones(1)
    cycles = sites * spacing / cutoff
    if cycles > 4:
        total = cycles * math.sqrt(math.pi / math.log(2))
    else:
        total = float(np.exp2(-((np.arange(-40, 41) / cycles) ** 2)).sum())
    amplitude = np.sqrt(np.exp2(-((np.arange(sites // 2 + 1) / cycles) ** 2)) * sites / total)
    taps = np.fft.irfft(amplitude, sites)[: sites // 2 + 1]
    if sites % 2 == 0:
        taps[-1] /= 2  # The site opposite is reached both ways round.
    variance_from = 2 * np.cumsum(taps[::-1] ** 2)[::-1]
    variance = variance_from[0] - taps[0] ** 2
    needed = int((variance_from > TRUNCATION**2 * variance).sum())
    taps = taps[: max(1, needed)]
    return taps * amplitude[0] / (2 * taps.sum() - taps[0])


def gaussian_taps(sites: int, width_in_sites: float) -> Array:
    """Weights at distances 0, 1, 2… round a ring, which sum to one over both directions."""
    taps = np.exp(-((np.arange(sites // 2 + 1) / width_in_sites) ** 2) / 2)
    if sites % 2 == 0:
        taps[-1] /= 2  # The site opposite is reached both ways round.
    weight_from = 2 * np.cumsum(taps[::-1])[::-1]
    taps = taps[: int((weight_from > _LEFT_OUT * (weight_from[0] - taps[0])).sum())]
    return taps / (2 * taps.sum() - taps[0])


def gain_of_taps(taps: Array, angles: Array) -> Array:
    """On waves that turn by those angles from one site to the next."""
    return 2 * np.cos(np.outer(angles, np.arange(len(taps)))) @ taps - taps[0]
