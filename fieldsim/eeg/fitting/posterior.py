"""One spectrum's best gains and their posterior: the arguments for kernels/eeg/fit_gains.c."""

from dataclasses import dataclass, replace

import numpy as np

from fieldsim.eeg.fitting.likelihood import Bins
from fieldsim.eeg.fitting.model import RANGES, Kernel, loop_strengths
from fieldsim.eeg.fitting.search import Chain, Optimum, Search
from fieldsim.eeg.reading.channels import Array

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


def within_limits(coordinates: Array) -> Array:
    """As parameters. A descent may leave a gain just beyond its limit."""
    return np.clip(to_parameters(coordinates), _LOW, _HIGH)


class Target(Search):
    """A spectrum with a prior, which is flat in the gains if there is none.

    The likelihood is Whittle's if the number of `averages` is given. Otherwise it is the published
    one, with χ² times `emphasis`.
    """

    def __init__(
        self,
        kernel: Kernel,
        bins: Bins,
        power: Array,
        prior: Prior | None = None,
        averages: float | None = None,
        emphasis: float = 1,
    ) -> None:
        data = bins.data(power, averages or emphasis / bins.frequency, averages is not None)
        gaussian: list[Array | None] = [None, None]
        if prior:
            whitening = np.linalg.inv(np.linalg.cholesky(prior.covariance))
            gaussian = [np.array(prior.centre, float), np.ascontiguousarray(whitening)]
        fields = [*kernel.theory, *data, LOW, HIGH, _MOST, *gaussian]
        super().__init__(kernel.library, fields, len(data[-1]) + len(RANGES) + len(_MOST))

    def descend(self, starts: Array) -> Optimum:
        """The best of the optima below these stable parameters."""
        inside = np.clip(to_coordinates(starts), LOW, HIGH)
        best = min((self.optimum_below(u, np.empty(0)) for u in inside), key=lambda o: o.misfit)
        coordinates = to_coordinates(within_limits(best.coordinates))
        return replace(best, coordinates=np.clip(coordinates, LOW, HIGH))

    def sample(
        self, start: Optimum, count: int, random: np.random.Generator, thinning: int = 1
    ) -> tuple[Array, float]:
        """The chain in coordinates, without its first tenth, and its acceptance rate."""
        chain = Chain(self, [start], 2 * DRIFT, random)
        return chain.advance(count, thinning)[count // 10 :], chain.acceptance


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
