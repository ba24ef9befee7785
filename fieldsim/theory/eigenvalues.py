"""The rates at which spatial modes grow and turn, delays included."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Indices
from fieldsim.errors import BadInput
from fieldsim.geometry.modes import Modes
from fieldsim.theory.linear import Delay, Linearisation

Rates = NDArray[np.complex128]
# A delay is replaced by a Padé approximant, whose order rises until the rightmost eigenvalue
# sees it as the true delay to within this share.
_ORDERS, _DELAY_ERROR = (10, 20, 40, 80, 160), 1e-7
_SCANNED, _ZOOMED, _PEAKS_TRIED = 48, 7, 3
# In 1/s. Slower growth than this is rounding.
NEUTRAL = 1e-7


@dataclass(frozen=True)
class Fastest:
    rate: complex
    wavenumber: float

    @property
    def decays(self) -> bool:
        return self.rate.real < -NEUTRAL

    def as_dict(self) -> dict[str, float]:
        return {
            "growth_per_s": self.rate.real,
            "frequency_hz": abs(self.rate.imag) / (2 * np.pi),
            "wavenumber_per_m": self.wavenumber,
        }


def eigenvalues(linear: Linearisation, modes: Modes, which: Indices) -> list[Rates]:
    """For each of those modes, from the right. With delays there are infinitely many, and these
    are the rightmost: all that grow, and at least one."""
    found: dict[int, Rates] = {}
    pending, lags = np.arange(len(which)), {delay.lag for delay in linear.delays if delay.lag}
    for order in _ORDERS:
        rates = np.linalg.eigvals(_system(linear, modes[which[pending]], order)).astype(complex)
        rates = np.take_along_axis(rates, np.argsort(-rates.real, kind="stable"), axis=1)
        true, longest = np.ones(rates.shape, bool), max(lags, default=0)
        for lag in lags:
            true &= _delay_error(rates * lag, order) < _DELAY_ERROR
        # An untrue one that decays is the approximant's own, if a high order still has it.
        patient = order < _ORDERS[2]
        settled = (true | (rates.real * longest < -0.2 * patient)).all(axis=1)
        settled &= true[:, 0] if patient else true.any(axis=1)
        found |= {pending[i]: rates[i, true[i]] for i in np.flatnonzero(settled)}
        if not len(pending := pending[~settled]):
            return [found[index] for index in range(len(which))]
    raise BadInput(
        "a delay spans too many cycles of the model's oscillations for its eigenvalues to be "
        "found. Check the delay and its unit."
    )


def fastest_mode(linear: Linearisation, modes: Modes) -> Fastest:
    """Scans all wavenumbers, and closes in on the highest few peaks of growth."""
    known: dict[int, complex] = {}

    def growth(which: Indices) -> Array:
        new = np.array([mode for mode in which if mode not in known], np.intp)
        known.update(zip(new, (rates[0] for rates in eigenvalues(linear, modes, new)), strict=True))
        return np.array([known[mode].real for mode in which])

    scanned = modes.spread(_SCANNED)
    heights = np.pad(growth(scanned), 1, constant_values=-np.inf)
    peaks = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
    for peak in sorted(peaks, key=lambda item: -heights[item + 1])[:_PEAKS_TRIED]:
        around = scanned[max(peak - 1, 0) : peak + 2]
        while around[-1] - around[0] >= len(around):
            points = np.unique(np.linspace(around[0], around[-1], _ZOOMED).round().astype(np.intp))
            best = int(growth(points).argmax())
            around = points[max(best - 1, 0) : best + 2]
    top = max(rate.real for rate in known.values())
    index = min(index for index, rate in known.items() if rate.real >= top - NEUTRAL / 100)
    return Fastest(complex(known[index]), float(modes.wavenumber[index]))


def _system(linear: Linearisation, modes: Modes, order: int) -> Array:
    """The first-order system, with `order` further states for each delay."""
    own, inlet, outlet, direct = _all_pass(order)
    drives = linear.drive(modes)

    def acting(delay: Delay, source: Array) -> Array:
        return np.multiply.outer(modes.gain(delay.through), np.outer(delay.effect, source))

    for delay in linear.delays:
        drives = drives + (direct if delay.lag else 1) * acting(delay, delay.source)
    plain, delays = linear.matrix(drives), [delay for delay in linear.delays if delay.lag]
    size = plain.shape[-1]
    system = np.pad(plain, [(0, 0), *[(0, order * len(delays))] * 2])
    for index, delay in enumerate(delays):
        states = slice(size + index * order, size + (index + 1) * order)
        system[:, states, states] = own / delay.lag
        system[:, states, : linear.variables] = np.outer(inlet / delay.lag, delay.source)
        system[:, :size, states] = linear.rates(acting(delay, outlet))
    return system


@cache
def _all_pass(order: int) -> tuple[Array, Array, Array, float]:
    """The diagonal Padé approximant of a unit delay as a state space, from the continued
    fraction of tanh. It keeps the gain at every frequency, so it hides no unstable loop."""
    rungs = 1 / np.sqrt(4 * np.arange(1, order) ** 2 - 1)
    ladder = np.diag(rungs, 1) - np.diag(rungs, -1)
    ladder[0, 0] = 1
    inverse = np.linalg.inv(ladder)
    return -2 * inverse, 2 * inverse[:, 0], 2 * inverse[0], 1 - 2 * inverse[0, 0]


def _delay_error(s: Rates, order: int) -> Array:
    fraction = np.zeros_like(s)
    with np.errstate(all="ignore"):
        for odd in range(2 * order - 1, 1, -2):
            fraction = s**2 / 4 / (odd + fraction)
        tanh = s / 2 / (1 + fraction)
        # Far to the right both delays leave nothing, however their tiny gains compare.
        return np.abs((1 - tanh) / (1 + tanh) - np.exp(-s)) / np.maximum(np.abs(np.exp(-s)), 1e-3)
