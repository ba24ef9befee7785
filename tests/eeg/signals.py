"""Signals whose truth is known, made without fieldsim."""

import math
from functools import cache

import numpy as np
from scipy import signal


def eeg_like(seconds, rate=125, seed=0, peak_hz=10, rms=20):
    """Gaussian, with a peak on a falling background, in steps of 1/64 µV."""
    pole = np.exp((-12 + 2j * np.pi * peak_hz) / rate)
    white = np.random.default_rng(seed).normal(size=(3, seconds * rate))
    parts = [signal.lfilter([1], np.poly([pole, pole.conjugate()]).real, white[0])]
    parts += [signal.lfilter([1], [1, -np.exp(-30 / rate)], white[1]), white[2]]
    values = sum(share * each / each.std() for share, each in zip((1, 1, 0.2), parts, strict=True))
    return np.round(values * rms / values.std() * 64) / 64


def drift_at(time):
    return {"B": 22 + 0.04 * time, "b": 50 - 0.08 * time, "p": 220 + 0.4 * time}


@cache
def drifting_column():
    """100 s of Jansen-Rit at 1000 Hz, by Euler-Maruyama at 0.1 ms, with 0.1 mV of noise added."""
    random, dt, output = np.random.default_rng(0), 1e-4, []
    y0 = y1 = y2 = z0 = z1 = z2 = 0.0

    def rate(u):
        return 5 / (1 + math.exp(0.56 * (6 - u)))

    for n, kicks in enumerate((dt**0.5 * 325 * 5.74 * random.normal(size=(100_000, 10))).tolist()):
        B, b, p = drift_at(n / 1000).values()
        output.append(y1 - y2)
        for kick in kicks:
            y0, y1, y2, z0, z1, z2 = (
                y0 + dt * z0,
                y1 + dt * z1,
                y2 + dt * z2,
                z0 + dt * (325 * rate(y1 - y2) - 200 * z0 - 1e4 * y0),
                z1 + dt * (325 * (p + 108 * rate(135 * y0)) - 200 * z1 - 1e4 * y1) + kick,
                z2 + dt * (B * b * 33.75 * rate(33.75 * y0) - 2 * b * z2 - b * b * y2),
            )
    return np.array(output) + 0.1 * random.normal(size=len(output))
