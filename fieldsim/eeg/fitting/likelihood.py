"""Measured spectra as kernels/eeg/likelihood.h takes them, and how noisy they are."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal

from fieldsim.eeg.reading.channels import Array

LIKELIHOODS = ("published", "whittle")
# Any vector's length divides this.
_PADDING = 8
# A tapered bin gathers power from this many bins away.
_REACH = np.arange(-1.5, 2, 0.5)
_FAR_ALIASES = np.arange(2, 12)
# A spectrum without noise would be worth any number of periodograms.
_MOST_AVERAGES = 1e4


def taper(length: int) -> Array:
    return signal.get_window("hann", length)


def independent_blocks(offsets: Array) -> float:
    """What the mean periodogram of tapered blocks is worth in independent ones, over a band of
    several bins. The `offsets` of the blocks are in block lengths.

    Overlap and taper both make bins depend on each other. Together they give each instant a
    weight, and the variance follows from the effective duration of those weights.
    """
    fine = 64
    firsts = np.round((offsets - offsets.min()) * fine).astype(np.intp)
    weights = np.convolve(np.bincount(firsts), taper(fine) ** 2)
    return float(weights.sum() ** 2 / (weights**2).sum() / fine)


def averages_from_scatter(ratio: Array, fitted_parameters: int) -> float:
    """The same, from the ratio of a spectrum to its best fit. Errors that neighbouring bins share
    count once, so a model that fits badly gets wide intervals."""
    errors = ratio / ratio.mean() - 1
    covariance = np.correlate(errors, errors, "full")[len(errors) - 1 :]
    # The first lag whose correlation could be chance ends the sum.
    is_clear = np.logical_and.accumulate(covariance >= covariance[0] * 1.5 / np.sqrt(len(errors)))
    freedom = max(len(errors) - min(fitted_parameters, 8), len(errors) / 2)
    variance = (2 * covariance[is_clear].sum() - covariance[0]) / freedom
    return 1 / max(float(variance), 1 / _MOST_AVERAGES)


def padded(values: Array, mode: Any = "edge") -> Array:
    """Along the first axis, to whole vectors."""
    widths = [(0, -len(values) % _PADDING)] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, widths, mode if len(values) else "constant")


class Bins:
    """The `points` at which a model's spectrum is needed, to know what these bins would measure.

    With a `tapered_width` in Hz, each bin gathers power from its neighbours. With a `folding_rate`,
    the samples are instants, so that higher frequencies fold down.
    """

    def __init__(
        self,
        frequency: Array,
        tapered_width: float | None = None,
        folding_rate: float | None = None,
    ) -> None:
        self.frequency = frequency = np.asarray(frequency, np.float64)
        sources, shares = frequency[:, None], np.ones(1)
        if tapered_width:
            sources = np.abs(sources + _REACH * tapered_width)
            shares = (2 * np.sinc(_REACH) + np.sinc(_REACH - 1) + np.sinc(_REACH + 1)) ** 2
            shares /= shares.sum()
        if folding_rate:
            far = np.tile(_FAR_ALIASES * folding_rate, (len(frequency), 1))
            sources = np.c_[sources, folding_rate - frequency, folding_rate + frequency, far]
            shares = np.r_[shares, 1, 1, np.full(len(_FAR_ALIASES), 2)]
        points, positions = frequency, np.arange(len(frequency))
        if len(shares) > 1:
            points, positions = np.unique(np.maximum(sources.round(9), 1e-6), return_inverse=True)
        self.points = padded(points)
        self._sources = padded(positions.reshape(sources.shape).astype(np.int64))
        self._shares = np.tile(shares, (len(self._sources), 1))

    def expected(self, at_points: Array) -> Array:
        """From [..., point] to [..., bin]."""
        sources = self._sources[: len(self.frequency)].T
        return np.sum(
            [w * at_points[..., i] for w, i in zip(self._shares[:1].ravel(), sources, strict=True)],
            axis=0,
        )

    def data(
        self,
        power: Array,
        weight: Array | float,
        is_whittle: bool,
        drive: Callable[[Array], Array] = np.ones_like,
    ) -> list[Any]:
        """The fields of the kernel's `Data`, with room to work in for one thread."""
        taps, bins = self._sources.shape[1], len(self._sources)
        return [
            *(self.points, np.ascontiguousarray(drive(self.points)), len(self.points)),
            *(self._sources, self._shares, 0 if taps == 1 else taps),
            padded(np.asarray(power / power.max(initial=0), np.float64)),
            padded(weight * np.ones(len(power)), "constant"),
            *(bins, int(is_whittle), np.empty(len(self.points)), np.empty(bins)),
        ]


def whittle_distances(spectra: Array, log_sums: Array, power: Array) -> Array:
    """From each of the [state, bin] `spectra` to a measured one, up to a constant."""
    return len(power) * np.log((1 / spectra) @ power) + log_sums
