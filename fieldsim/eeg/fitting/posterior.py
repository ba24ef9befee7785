"""One spectrum's best fit and posterior: memory and arguments for kernels/eeg/fit.c."""

import ctypes
from dataclasses import dataclass

import numpy as np
import scipy.fft

from fieldsim.eeg.fitting.model import RANGES, Kernel, loop_strengths, padded
from fieldsim.eeg.reading.channels import Array
from fieldsim.host.native import call

_LOW, _HIGH = np.transpose(list(RANGES.values()))
# In the kernel's coordinates: X + Y, X, the excitatory part of Y, G_ei, G_srs, … log10 A_EMG.
LOW = np.array([-1.5, 0, 0, _LOW[1], *_LOW[4:9], np.log10(_LOW[9])])
HIGH = np.array([1 - 1e-6, 4, 8, _HIGH[1], *_HIGH[4:9], np.log10(_HIGH[9])])
_MOST = np.array([_HIGH[0], _HIGH[2], -_LOW[3]], float)
_DRAWN, _STARTS = 6000, 12
# From one window to the next the covariance grows by this factor, and by these sds.
WIDENING = 3.0
DRIFT = np.array([0.15, 0.15, 0.1, 2, 0.2, 8, 60, 0.005, 2, 0.3])


def to_coordinates(parameters: Array) -> Array:
    _, ei, ese, _, srs, *rest, emg = parameters.T
    x, y, _ = loop_strengths(parameters).values()
    return np.array([x + y, x, ese / ((1 - srs) * (1 - ei)), ei, srs, *rest, np.log10(emg)]).T


def to_parameters(coordinates: Array) -> Array:
    total, x, excitatory, ei, srs, *rest, emg = coordinates.T
    both = (1 - srs) * (1 - ei)
    gains = [x * (1 - ei), ei, excitatory * both, (total - x - excitatory) * both, srs]
    return np.array([*gains, *rest, 10**emg]).T


@dataclass(frozen=True)
class Prior:
    """A Gaussian in the kernel's coordinates."""

    centre: Array
    covariance: Array

    def widened(self) -> "Prior":
        # The limits leave no room for more, however many windows go by without data.
        covariance = WIDENING * self.covariance + np.diag(DRIFT**2)
        shrink = np.minimum(1, (HIGH - LOW) / np.sqrt(np.diag(covariance)))
        return Prior(self.centre, covariance * np.outer(shrink, shrink))


@dataclass(frozen=True)
class Optimum:
    """`misfit` is χ², plus the squared distance from a Gaussian prior."""

    misfit: float
    parameters: Array
    curvature: Array


class _Problem(ctypes.Structure):
    _fields_ = (
        *((f"array_{index}", ctypes.c_void_p) for index in range(8)),
        ("bins", ctypes.c_int64),
    )


class Target:
    """A spectrum with a prior, which is flat in the gains if there is none."""

    def __init__(
        self, kernel: Kernel, frequency: Array, power: Array, prior: Prior | None = None
    ) -> None:
        self._library = kernel.library
        data = (
            [padded(frequency), padded(power.max(initial=0) / power)] if len(power) else [power] * 2
        )
        self._arrays = [*data, padded(frequency**-0.5, "constant"), LOW, HIGH, _MOST]
        if prior:
            whitening = np.linalg.inv(np.linalg.cholesky(prior.covariance))
            self._arrays += [np.array(prior.centre, float), np.ascontiguousarray(whitening)]
        self._problem = _Problem(*(array.ctypes.data for array in self._arrays), bins=len(data[0]))

    def descend(self, starts: Array) -> Optimum:
        """The best of the optima below these stable parameters."""
        size, optima = len(RANGES), []
        work = np.empty((size + 2) * (self._problem.bins + size + len(_MOST)))
        for start in np.clip(to_coordinates(starts), LOW, HIGH):
            results = np.empty(size), np.empty((size, size))
            misfit = call(
                self._library.fieldsim_descend, self._problem, start.copy(), *results, work
            )
            optima.append(Optimum(misfit, *results))
        return min(optima, key=lambda item: item.misfit)

    def sample(
        self, start: Optimum, count: int, random: np.random.Generator
    ) -> tuple[Array, float]:
        """The chain in coordinates, without its first tenth, and its acceptance rate."""
        chain, taken = random.standard_normal((count, len(RANGES))), np.zeros(count, np.uint8)
        chain[0] = np.clip(to_coordinates(start.parameters), LOW, HIGH)
        guess = np.ascontiguousarray(np.linalg.inv(start.curvature + np.diag((2 * DRIFT) ** -2)))
        hurdles = -random.standard_exponential(count)
        call(self._library.fieldsim_sample, self._problem, chain, hurdles, count, guess, taken)
        return chain[count // 10 :], float(taken[count // 10 :].mean())


class Library:
    """The spectra of some thousand stable states, to start from those nearest to the data."""

    def __init__(self, kernel: Kernel, frequency: Array) -> None:
        uniform = np.random.default_rng(0).uniform(size=(_DRAWN, len(RANGES)))
        drawn = LOW + uniform * (HIGH - LOW)
        drawn[:, 0], drawn[:, 1] = 1 - uniform[:, 0] ** 2, 1.1 * uniform[:, 1]
        drawn[:, 2] = np.maximum(drawn[:, 0] - drawn[:, 1], 0) + uniform[:, 2] ** 2
        drawn[:, 3], drawn[:, 4] = -25 * uniform[:, 3], -5 * uniform[:, 4] ** 3
        states = to_parameters(drawn)
        states = states[((states >= _LOW) & (states <= _HIGH)).all(axis=1)]
        self._states, self._weights = states[kernel.unstable_zeros(states) == 0], 1 / frequency
        self._spectra = kernel.spectra(self._states, frequency)
        self._squares = self._spectra**2

    def nearest(self, power: Array) -> Array:
        inverse = power.max() / power
        products = self._spectra @ (self._weights * inverse)
        closeness = products**2 / (self._squares @ (self._weights * inverse**2))
        return self._states[np.argsort(-closeness)[:_STARTS]]


def effective_sizes(chains: Array) -> Array:
    """Of each column, from its autocorrelation up to where that first turns negative."""
    count = len(chains)
    size = scipy.fft.next_fast_len(2 * count, real=True)
    power = np.abs(scipy.fft.rfft((chains - chains.mean(axis=0)).T, size)) ** 2
    covariance = scipy.fft.irfft(power, size)[:, :count]
    positive = np.logical_and.accumulate(covariance > 0, axis=1)
    total = 2 * (covariance * positive).sum(axis=1) - covariance[:, 0]
    return np.divide(count * covariance[:, 0], total, out=np.ones(len(total)), where=total > 0)
