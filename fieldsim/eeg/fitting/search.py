"""Best fits and Markov chains: memory and arguments for kernels/eeg/search.h."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from fieldsim.eeg.reading.channels import Array
from fieldsim.host.native import call, structure

_STEPS_AT_ONCE = 5000
# Each hotter chain takes the likelihood of the one before to this power.
COOLING = 0.4
# Vehtari et al. (2021) ask for an effective size of 100 for each chain. Their R̂ of 1.01 is for
# means to three digits; the ends of an interval are steady at 1.05.
MOST_R_HAT, LEAST_ESS = 1.05, 200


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
    """A Markov chain, whose first steps follow the curvature at its start and are at most about
    `reach` long. Each of the further `starts` begins a hotter chain, which helps it between modes.
    """

    def __init__(
        self, search: Search, starts: Sequence[Optimum], reach: Array, random: np.random.Generator
    ) -> None:
        self._search, self._random, self._size = search, random, len(reach)
        rungs = []
        for rung, start in enumerate(starts):
            coldness, scale, place = COOLING**rung, 2.38 / np.sqrt(len(reach)), start.coordinates
            spread = np.linalg.inv(coldness * start.curvature + np.diag(reach**-2.0)).ravel()
            rungs.append(np.r_[0, 0, scale, coldness, place, place, spread, start.equilibrium, 0])
        self._rungs = np.array(rungs)

    @property
    def acceptance(self) -> float:
        steps, taken = self._rungs[0, :2]
        return float(taken / steps)

    @property
    def place(self) -> tuple[Array, Array]:
        """Its coordinates and its equilibrium."""
        after_settings, size = self._rungs[0, 4:], self._size
        return after_settings[:size], after_settings[size * (size + 2) : -1]

    def advance(self, count: int, thinning: int = 1) -> Array:
        """`count` more states, `thinning` steps apart."""
        kept, at_once = np.empty((count, self._size)), max(1, _STEPS_AT_ONCE // thinning)
        sample, rungs = self._search.library.fieldsim_sample, len(self._rungs)
        for first in range(0, count, at_once):
            piece = kept[first : first + at_once]
            steps = len(piece) * thinning
            normals = self._random.standard_normal((steps, rungs, self._size))
            hurdles = -self._random.standard_exponential((steps, rungs, 2))
            draws = normals, hurdles, steps, thinning
            call(sample, self._search.problem, self._rungs, rungs, *draws, piece)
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
