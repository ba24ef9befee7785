"""From spectra to rows of corticothalamic gains, each alone or each building on the last."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.eeg.fitting.likelihood import averages_from_scatter
from fieldsim.eeg.fitting.model import LOOPS, RANGES, UNITS, Kernel, loop_strengths
from fieldsim.eeg.fitting.posterior import Library, Prior, Target, to_parameters, within_limits
from fieldsim.eeg.fitting.search import Optimum, effective_sizes
from fieldsim.eeg.fitting.spectra import Spectra
from fieldsim.eeg.reading.channels import Array
from fieldsim.eeg.tables import Row
from fieldsim.parallel.threads import in_order

ESTIMATES = (*LOOPS, *RANGES)
_MIXING = (*LOOPS, "alpha", "beta", "t0")
# A prior that raises the mismatch by this factor over the window's own best fit has lost the
# state, and is dropped.
LOST = 1.2
# Whittle's posterior is narrow and curved, so its chain keeps one step of this many.
_WHITTLE_THINNING = 10
# Assadzadeh et al.: X − Y, and 1/α + 1/β in seconds.
CONSCIOUS_BELOW, SLEEP_ABOVE = 0.73, 0.030


def published_class(x_minus_y: float, synaptic_time: float) -> str:
    if x_minus_y < CONSCIOUS_BELOW:
        return "conscious"
    return "deep sleep" if synaptic_time > SLEEP_ABOVE else "other"


class Fitter:
    units = UNITS

    def __init__(
        self,
        spectra: Spectra,
        samples: int,
        seed: int,
        threads: int,
        tracking: bool,
        is_whittle: bool,
    ) -> None:
        self._spectra, self._samples, self._seed, self._threads = spectra, samples, seed, threads
        self._tracking, self._is_whittle = tracking, is_whittle
        self._kernel = Kernel()
        self._library = Library(self._kernel, spectra.frequency)
        self._estimated_averages: dict[int, float] = {}
        self.settings = {"likelihood": "whittle"} if is_whittle else {}

    def rows(self, first: int, carried: Any) -> Iterator[tuple[Row, Any]]:
        """Each with what is carried on to the next, in a form that JSON can hold."""
        indices = range(first, len(self._spectra.power))
        if not self._tracking:
            return in_order(self._alone, indices, self._threads)
        return self._tracked(indices, carried and Prior(*map(np.array, carried)))

    def fitted_power(self, table: xr.Dataset) -> Array:
        best = np.column_stack([table[name] for name in RANGES])
        return table["scale"].values[:, None] * self._kernel.spectra(best, self._spectra.bins)

    def _alone(self, index: int) -> tuple[Row, None]:
        return self._row(index, self._own_optimum(index), None)[0], None

    def _tracked(self, indices: range, carried: Prior | None) -> Iterator[tuple[Row, Any]]:
        """The chains must wait for each other. The searches for each window's own best do not."""
        searches = in_order(self._own_optimum, indices, max(1, self._threads - 1))
        for index, own in zip(indices, searches, strict=True):
            prior, optimum = carried and carried.widened(), own
            if own and prior:
                optimum = self._with_prior(index, own, prior)
                if self._mismatch(index, optimum) > self._mismatch(index, own) * LOST:
                    prior, optimum = None, own
            row, posterior = self._row(index, optimum, prior)
            carried = posterior or prior
            yield row, carried and [carried.centre.tolist(), carried.covariance.tolist()]

    def _with_prior(self, index: int, own: Optimum, prior: Prior) -> Optimum:
        """The published χ² is far smaller than the data's noise warrants, and so could not pull
        the fit away from a wrong prior. Here it counts as much as the scatter says it should."""
        frequency, emphasis = self._spectra.frequency, 1.0
        if not self._is_whittle:
            emphasis = max(1, averages_from_scatter(self._ratio(index, own), 10) * frequency.mean())
        starts = within_limits(np.array([own.coordinates, prior.centre]))
        optimum = self._target(index, prior, emphasis).descend(starts)
        return replace(optimum, curvature=optimum.curvature / emphasis)

    def _target(self, index: int, prior: Prior | None, emphasis: float = 1) -> Target:
        averages = self._spectra.averages_of(index) or self._estimated_averages.get(index, 1)
        arguments = self._kernel, self._spectra.bins, self._spectra.power[index], prior
        return Target(*arguments, averages if self._is_whittle else None, emphasis)

    def _own_optimum(self, index: int) -> Optimum | None:
        power = self._spectra.power[index]
        if not power.min() > 0:
            return None
        optimum = self._target(index, None).descend(self._library.nearest(power))
        if self._is_whittle and self._spectra.averages is None:
            self._estimated_averages[index] = averages_from_scatter(self._ratio(index, optimum), 10)
            optimum = self._target(index, None).descend(within_limits(optimum.coordinates[None]))
        return optimum

    def _ratio(self, index: int, optimum: Optimum) -> Array:
        """Of the data to the model."""
        state = within_limits(optimum.coordinates[None])
        return self._spectra.power[index] / self._kernel.spectra(state, self._spectra.bins)[0]

    def _mismatch(self, index: int, optimum: Optimum) -> float:
        ratio = self._ratio(index, optimum)
        return (
            -float(np.log(ratio / ratio.mean()).sum()) if self._is_whittle else self._chi2(ratio)[0]
        )

    def _chi2(self, ratio: Array) -> tuple[float, float]:
        """With the factor that scales the model to the data."""
        weights = 1 / self._spectra.frequency
        scale = ratio.mean() if self._is_whittle else weights @ (1 / ratio) / (weights @ ratio**-2)
        return float(weights @ (scale / ratio - 1) ** 2), float(scale)

    def _row(
        self, index: int, optimum: Optimum | None, prior: Prior | None
    ) -> tuple[Row, Prior | None]:
        row: Row = {name: values[index].item() for name, values in self._spectra.labels.items()}
        best, limits = np.full(len(RANGES), np.nan), np.full((2, len(ESTIMATES)), np.nan)
        chi2 = scale = acceptance = size = np.nan
        posterior = None
        if optimum:
            best = within_limits(optimum.coordinates)
            random = np.random.default_rng([self._seed, index])
            thinning = _WHITTLE_THINNING if self._is_whittle else 1
            target = self._target(index, prior)
            chain, acceptance = target.sample(optimum, self._samples, random, thinning)
            states = to_parameters(chain)
            estimates = np.column_stack([*loop_strengths(states).values(), states])
            limits = np.quantile(estimates, [0.05, 0.95], axis=0)
            mixing = estimates[:, [ESTIMATES.index(column) for column in _MIXING]]
            size = float(effective_sizes(mixing).min())
            posterior = Prior(optimum.coordinates, np.cov(chain.T))
            chi2, scale = self._chi2(self._ratio(index, optimum))
        row |= zip(ESTIMATES, map(float, [*loop_strengths(best).values(), *best]), strict=True)
        row |= {
            "chi2": chi2,
            "rms_error": float(np.sqrt(chi2 / (1 / self._spectra.frequency).sum())),
            "scale": scale,
            "acceptance": acceptance,
            "ess": float(size),
            "prior": "carried" if optimum and prior else "flat" if optimum else "",
            "published_class": "",
            "rejected": "" if optimum else "few_blocks",
        }
        if optimum:
            synaptic_time = 1 / row["alpha"] + 1 / row["beta"]
            row["published_class"] = published_class(row["X"] - row["Y"], synaptic_time)
        for name, (low, high) in zip(ESTIMATES, limits.T.tolist(), strict=True):
            row |= {f"{name}_low": low, f"{name}_high": high}
        return row, posterior
