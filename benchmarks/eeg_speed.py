"""The Kalman filter and the sampler alone, and `track` and `fit` on long recordings."""

import statistics
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np
from measure import measured_command

import fieldsim
from fieldsim.eeg.fitting.likelihood import Bins
from fieldsim.eeg.fitting.model import RANGES, Kernel
from fieldsim.eeg.fitting.posterior import Library, Target

WAKE = np.array([13.1, -17.9, 12.1, -7.4, -1.0, 53, 310, 0.085, 30, 1e-14])
FREQUENCY, RATE = np.arange(1, 45.1, 0.25), 250
SQUARES, ALIKE = np.unique(np.square(np.mgrid[-4:5, -4:5]).sum(0), return_counts=True)
K2 = (4 * np.pi) ** 2 * SQUARES[:, None]


def seconds(work, turns=5):
    times = []
    for _ in range(turns):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def numpy_terms(state, frequency):
    ee, ei, ese, esre, srs, alpha, beta, t0, *_ = state
    s = -2j * np.pi * frequency
    L = 1 / ((1 + s / alpha) * (1 + s / beta))
    u, wave = 1 - L**2 * srs, K2 * 0.086**2 + (1 + s / 116) ** 2
    v = (L * ee * u + (L**2 * ese + L**3 * esre) * np.exp(-s * t0)) / (1 - L * ei)
    return L**2 / (1 - L * ei), u * wave - v, wave


def numpy_spectrum(state):
    top, bottom, _ = numpy_terms(state, FREQUENCY)
    weights, ratio = ALIKE * np.exp(-K2[:, 0] / 100), (FREQUENCY / state[8]) ** 2
    return (
        1e-10 * (4 * np.pi) ** 2 * weights @ np.abs(top / bottom) ** 2
        + state[9] * ratio / (1 + ratio) ** 2
    )


def numpy_sampler(power, state, count, random):
    """The same adaptive Metropolis in the gains, with stability checked only on acceptance."""
    low, high = np.transpose(list(RANGES.values()))

    def log_likelihood(trial):
        if ((trial < low) | (trial > high)).any():
            return -np.inf
        ratio = numpy_spectrum(trial) / power
        return (ratio / FREQUENCY).sum() ** 2 / (ratio**2 / FREQUENCY).sum() / 2

    def is_stable(trial):
        _, bottom, wave = numpy_terms(trial, np.arange(0, 35, 0.125))
        return (np.abs(np.unwrap(np.angle(bottom / wave))[:, [0, -1]]) < 3).all()

    height, mean, spread, scale = (
        log_likelihood(state),
        state,
        np.diag((high - low) ** 2) / 400,
        0.75,
    )
    for n in range(count):
        if n % 20 == 0:
            root = np.linalg.cholesky(spread)
        trial = state + scale * root @ random.standard_normal(len(state))
        found = log_likelihood(trial)
        if taken := bool(found - height > -random.standard_exponential() and is_stable(trial)):
            state, height = trial, found
        scale, share = scale * (1 + (taken - 0.234) / np.sqrt(n + 10)), 2 / (n + 200)
        spread = spread + share * (np.outer(state - mean, state - mean) - spread)
        mean = mean + share * (state - mean)


def recording(folder, hours, kernel, random):
    frequency, count = np.fft.rfftfreq(3600 * RATE, 1 / RATE), 3600 * RATE
    shape = np.sqrt(kernel.spectra(WAKE[None], frequency)[0])
    values = np.concatenate(
        [np.fft.irfft(shape * np.fft.rfft(random.normal(size=count))) for _ in range(hours)]
    )
    signal = edfio.EdfSignal(30 * values / values.std(), RATE, label="Fp1", physical_dimension="uV")
    edfio.Edf([signal]).write(path := Path(folder, f"{hours}.edf"))
    return path


def main():
    random, kernel, tracker = np.random.default_rng(0), Kernel(), fieldsim.Tracker("1000 Hz")
    output = tracker.simulate(tracker.dynamics.starts, 300, seed=1)[:, -1]
    print(f"the filter: {300 / seconds(lambda: tracker.feed(output)):.0f} times real time")

    exact = kernel.spectra(WAKE[None], FREQUENCY)[0]
    np.testing.assert_allclose(numpy_spectrum(WAKE), exact, rtol=1e-8)
    power = exact * random.normal(1, 0.1, len(FREQUENCY))
    target = Target(kernel, Bins(FREQUENCY), power)
    start = target.descend(Library(kernel, FREQUENCY).nearest(power))
    ours = seconds(lambda: target.sample(start, 10_000, random))
    plain = seconds(lambda: numpy_sampler(power, WAKE, 10_000, random), 3)
    print(f"10000 samples: {ours:.3f} s, and {plain:.2f} s in NumPy: {plain / ours:.0f} times")

    with tempfile.TemporaryDirectory() as folder:
        for command, hours in (("track", 1), ("track", 10), ("fit", 8)):
            file, table = recording(folder, hours, kernel, random), Path(folder, f"{hours}.csv")
            wall, memory, _ = measured_command(command, file, "-o", table)
            print(
                f"{command}, {hours} h: {wall:.0f} s, "
                f"{3600 * hours / wall:.0f} times real time, {memory:.0f} MB"
            )


if __name__ == "__main__":
    main()
