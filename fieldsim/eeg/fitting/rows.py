"""From spectra to rows of fitted parameters, each alone or each building on the last."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from fieldsim.eeg.fitting.model import LOOPS, RANGES, Kernel, loop_strengths
from fieldsim.eeg.fitting.posterior import (
    Library,
    Optimum,
    Prior,
    Target,
    effective_sizes,
    to_coordinates,
    to_parameters,
)
from fieldsim.eeg.fitting.spectra import Spectra
from fieldsim.eeg.reading.channels import Array

Row = dict[str, Any]
_Result = TypeVar("_Result")
ESTIMATES = (*LOOPS, *RANGES)
_MIXING = (*LOOPS, "alpha", "beta", "t0")
# A prior that raises χ² by this factor over the window's own best fit has lost the state. The
# likelihood is too flat to pull it back, so it is dropped.
LOST = 1.2
# Assadzadeh et al. (2023): X − Y, and 1/α + 1/β in seconds.
CONSCIOUS_BELOW, SLEEP_ABOVE = 0.73, 0.030


def published_class(x_minus_y: float, synaptic_time: float) -> str:
    if x_minus_y < CONSCIOUS_BELOW:
        return "conscious"
    return "deep sleep" if synaptic_time > SLEEP_ABOVE else "other"


class Fitter:
    def __init__(self, spectra: Spectra, samples: int, seed: int, threads: int) -> None:
        self._spectra, self._samples, self._seed, self._threads = spectra, samples, seed, threads
        self.kernel = Kernel()
        self._library = Library(self.kernel, spectra.frequency)

    def independent(self, first: int) -> Iterator[tuple[Row, Prior | None]]:
        def alone(index: int) -> tuple[Row, None]:
            optimum = self._own_optimum(index)
            return self._row(index, optimum, None)[0], None

        return self._in_order(alone, range(first, len(self._spectra.power)), self._threads)

    def tracked(self, first: int, carried: Prior | None) -> Iterator[tuple[Row, Prior | None]]:
        """The chains must wait for each other. The searches for each window's own best do not."""
        indices = range(first, len(self._spectra.power))
        searches = self._in_order(self._own_optimum, indices, max(1, self._threads - 1))
        for index, own in zip(indices, searches, strict=True):
            prior, optimum = carried and carried.widened(), own
            if own and prior:
                starts = np.array([own.parameters, to_parameters(prior.centre)])
                optimum = self._target(index, prior).descend(starts)
                if self._chi2(index, optimum.parameters)[0] > own.misfit * LOST:
                    prior, optimum = None, own
            row, posterior = self._row(index, optimum, prior)
            yield row, (carried := posterior or prior)

    def _in_order(
        self, work: Callable[[int], _Result], indices: Iterable[int], threads: int
    ) -> Iterator[_Result]:
        if self._threads == 1:
            yield from map(work, indices)
            return
        with ThreadPoolExecutor(threads) as pool:
            ahead: deque[Future[_Result]] = deque()
            for index in indices:
                ahead.append(pool.submit(work, index))
                if len(ahead) > 2 * threads:
                    yield ahead.popleft().result()
            yield from (later.result() for later in ahead)

    def _target(self, index: int, prior: Prior | None) -> Target:
        return Target(self.kernel, self._spectra.frequency, self._spectra.power[index], prior)

    def _own_optimum(self, index: int) -> Optimum | None:
        power = self._spectra.power[index]
        return (
            self._target(index, None).descend(self._library.nearest(power))
            if power.min() > 0
            else None
        )

    def _chi2(self, index: int, parameters: Array) -> tuple[float, float]:
        """With the factor that scales the model to the data."""
        frequency = self._spectra.frequency
        ratio = self.kernel.spectra(parameters[None], frequency)[0] / self._spectra.power[index]
        scale = (ratio / frequency).sum() / (ratio**2 / frequency).sum()
        return float(((scale * ratio - 1) ** 2 / frequency).sum()), float(scale)

    def _row(
        self, index: int, optimum: Optimum | None, prior: Prior | None
    ) -> tuple[Row, Prior | None]:
        row: Row = {name: values[index].item() for name, values in self._spectra.labels.items()}
        best, limits = np.full(len(RANGES), np.nan), np.full((2, len(ESTIMATES)), np.nan)
        chi2 = scale = acceptance = size = np.nan
        posterior = None
        if optimum:
            best, random = optimum.parameters, np.random.default_rng([self._seed, index])
            chain, acceptance = self._target(index, prior).sample(optimum, self._samples, random)
            states = to_parameters(chain)
            estimates = np.column_stack([*loop_strengths(states).values(), states])
            limits = np.quantile(estimates, [0.05, 0.95], axis=0)
            mixing = estimates[:, [ESTIMATES.index(column) for column in _MIXING]]
            size = float(effective_sizes(mixing).min())
            posterior = Prior(to_coordinates(best), np.cov(chain.T))
            chi2, scale = self._chi2(index, best)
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
