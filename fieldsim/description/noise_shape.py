"""How noise is shaped in time, and the spectrum that this gives it."""

import math

import numpy as np

from fieldsim.arrays import Array
from fieldsim.description.run import Noise

# A Catmull-Rom curve through independent planes is at half power at this many cycles per plane,
# and keeps this share of their variance.
HALF_POWER_CYCLES = 0.404486
KEPT_VARIANCE = 57 / 70


def plane_interval(noise: Noise) -> float:
    return noise.hold or HALF_POWER_CYCLES / (noise.cutoff_frequency or math.nan)


def density_in_time(noise: Noise, frequency: Array) -> Array:
    """One-sided, in 1/Hz, for unit sd."""
    if noise.density:
        return np.full(np.shape(frequency), 2.0)
    interval = plane_interval(noise)
    sinc = np.sinc(frequency * interval)
    if noise.hold:
        return 2 * interval * sinc**2
    catmull_rom = sinc**3 * (3 * sinc - 2 * np.cos(np.pi * frequency * interval))
    return 2 * interval * catmull_rom**2 / KEPT_VARIANCE
