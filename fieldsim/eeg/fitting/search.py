"""Best fits and Markov chains: memory and arguments for kernels/eeg/search.h."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from fieldsim.eeg.reading.channels import Array
from fieldsim.host.native import call, structure

_STEPS_AT_ONCE = 10_000
# Vehtari et al. (2021) ask for an effective size of 400 from four chains. Their R̂ of 1.01 is for
# means to three digits; the ends of an interval are steady at 1.05.
MOST_R_HAT, LEAST_ESS = 1.05, 400


@dataclass(frozen=True)
class Optimum:
    """`misfit` is χ² or the deviance, plus the squared distance from a Gaussian prior."""

    misfit: float
    coordinates: Array
    curvature: Array
    equilibrium: Array


class Search:
    """`fields` are those of the kernel's `Problem`, which has that many `residuals`."""

    def __init__(self, library: ctypes.CDLL, fields: Sequence[Any], residuals: int) -> None:
        self.library, self.problem, self._residuals = library, structure(fields), residuals
        library.fieldsim_descend.restype = ctypes.c_double

    def optimum_below(self, start: Array, equilibrium: Array) -> Optimum:
        """The start must be stable."""
        size, results = len(start), (np.array(start), np.array(equilibrium, np.float64))
        curvature, work = np.zeros((size, size)), np.empty((size + 2) * self._residuals)
        misfit = call(self.library.fieldsim_descend, self.problem, *results, curvature, work)
        return Optimum(misfit, results[0], curvature, results[1])


class Chain:
    """Its first steps follow the curvature at the `start`, and are at most about `reach` long."""

    def __init__(
        self, search: Search, start: Optimum, reach: Array, random: np.random.Generator
    ) -> None:
        self._search, self._random, self._size = search, random, len(reach)
        spread = np.linalg.inv(start.curvature + np.diag(reach**-2.0)).ravel()
        place, scale = start.coordinates, 2.38 / np.sqrt(len(reach))
        self._state = np.r_[0, 0, scale, place, place, spread, start.equilibrium, 0]

    @property
    def acceptance(self) -> float:
        return float(self._state[1] / self._state[0])

    @property
    def place(self) -> tuple[Array, Array]:
        """Its coordinates and its equilibrium."""
        return self._state[3 : 3 + self._size], self._state[3 + self._size * (self._size + 2) : -1]

    def advance(self, count: int, thinning: int = 1) -> Array:
        """`count` more states, `thinning` steps apart."""
        kept, at_once = np.empty((count, self._size)), max(1, _STEPS_AT_ONCE // thinning)
        sample, problem = self._search.library.fieldsim_sample, self._search.problem
        for first in range(0, count, at_once):
            piece = kept[first : first + at_once]
            steps = len(piece) * thinning
            normals = self._random.standard_normal((steps, self._size))
            hurdles = -self._random.standard_exponential(steps)
            call(sample, problem, self._state, normals, hurdles, steps, thinning, piece)
        return kept


def effective_sizes(chains: Array) -> Array:
    """Of each column, from its autocorrelation up to where that first turns negative."""
    count = len(chains)
    size = scipy.fft.next_fast_len(2 * count, real=True)
    power = np.abs(scipy.fft.rfft((chains - chains.mean(axis=0)).T, size)) ** 2
    covariance = scipy.fft.irfft(power, size)[:, :count]
    positive = np.logical_and.accumulate(covariance > 0, axis=1)
    total = 2 * (covariance * positive).sum(axis=1) - covariance[:, 0]
    return np.divide(count * covariance[:, 0], total, out=np.ones(len(total)), where=total > 0)


def convergence(chains: Array) -> tuple[float, float]:
    """The worst split R̂ and the least effective size, of [chain, sample, coordinate]."""
    length = chains.shape[1] // 2
    halves = chains[:, : 2 * length].reshape(-1, length, chains.shape[2])
    within = np.maximum(halves.var(axis=1, ddof=1).mean(axis=0), 1e-300)
    r_hat = np.sqrt((length - 1) / length + halves.mean(axis=1).var(axis=0, ddof=1) / within)
    # Laid end to end, chains that disagree are correlated over their whole length.
    return float(r_hat.max()), float(effective_sizes(np.concatenate(chains)).min())
