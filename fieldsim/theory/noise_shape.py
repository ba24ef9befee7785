"""How noise is shaped in time and space, and the spectrum that this gives it."""

import math

import numpy as np

from fieldsim.runfile.description import Noise
from fieldsim.runfile.sheet import Array

# A Catmull-Rom curve through independent planes is at half power at this many cycles per plane,
# and keeps this share of their variance.
HALF_POWER_CYCLES = 0.404486
KEPT_VARIANCE = 57 / 70
# The smoothing is cut off where the rest would change the field by less than this share of its sd.
TRUNCATION = 0.005


def plane_interval(noise: Noise) -> float:
    return noise.hold or HALF_POWER_CYCLES / (noise.cutoff_frequency or math.nan)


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
    beyond = 2 * np.cumsum(taps[::-1] ** 2)[::-1]
    taps = taps[: max(1, int((beyond > TRUNCATION**2 * (beyond[0] - taps[0] ** 2)).sum()))]
    return taps * amplitude[0] / (2 * taps.sum() - taps[0])


def density_in_time(noise: Noise, frequency: Array) -> Array:
    """One-sided, in 1/Hz, for unit sd."""
    interval = plane_interval(noise)
    sinc = np.sinc(frequency * interval)
    if noise.hold:
        return 2 * interval * sinc**2
    catmull_rom = sinc**3 * (3 * sinc - 2 * np.cos(np.pi * frequency * interval))
    return 2 * interval * catmull_rom**2 / KEPT_VARIANCE


def variance_by_mode(noise: Noise, sites: int, spacing: float | None) -> Array:
    """Along one axis, for unit sd: the share of the modes with 0, 1, … sites // 2 cycles, each."""
    taps = smoothing_taps(sites, spacing, noise.cutoff_wavelength)
    phases = 2 * np.pi / sites * np.outer(np.arange(sites // 2 + 1), np.arange(len(taps)))
    return (2 * np.cos(phases) @ taps - taps[0]) ** 2 / sites
