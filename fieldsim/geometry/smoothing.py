"""How noise is smoothed along one axis of a torus, and the spectrum that this gives it."""

import math

import numpy as np

from fieldsim.arrays import Array

# The smoothing is cut off where the rest would change the field by less than this share of its sd.
TRUNCATION = 0.005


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


def variance_by_mode(taps: Array, sites: int) -> Array:
    """For unit sd, the share of each of the modes with 0, 1, … sites // 2 cycles."""
    phases = 2 * np.pi / sites * np.outer(np.arange(sites // 2 + 1), np.arange(len(taps)))
    return (2 * np.cos(phases) @ taps - taps[0]) ** 2 / sites
