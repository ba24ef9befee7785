"""From spectra to rows of any model's parameters, with their posterior intervals."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.description.run import Run
from fieldsim.description.tabulate import tabulate
from fieldsim.eeg.fitting.any_model import AnyModel
from fieldsim.eeg.fitting.choice import Free
from fieldsim.eeg.fitting.likelihood import averages_from_scatter, whittle_distances
from fieldsim.eeg.fitting.search import (
    COOLING,
    LEAST_ESS,
    MOST_R_HAT,
    Chain,
    Optimum,
    Search,
    convergence,
)
from fieldsim.eeg.fitting.spectra import Spectra
from fieldsim.eeg.reading.channels import Array
from fieldsim.eeg.tables import Row
from fieldsim.equations.transcript import as_python
from fieldsim.equations.units import parse_unit
from fieldsim.errors import BadInput
from fieldsim.models import SHIPPED
from fieldsim.parallel.threads import in_order

_DRAWN_AT_ONCE, _MOST_DRAWS, _LIBRARY_SIZE, _STARTS, _CHAINS = 4000, 50, 3000, 32, 2
# The steps of all rungs for each kept sample, by round. The rounds before the last are its warm-up.
_ROUNDS = (4, 8, 24, 60, 180)
_HOTTEST = 0.25
_FACTS = ("rms_log10", "scale", "averages", "equilibrium", "acceptance", "r_hat", "ess")
_WORDS = ("converged", "unconstrained", "at_limit", "model", "rejected")


class ModelFitter:
    def __init__(
        self, run: Run, free: list[Free], spectra: Spectra, samples: int, seed: int, threads: int
    ) -> None:
        taken = {*_FACTS, *_WORDS, *spectra.labels, "power", "fitted_power", "frequency"}
        if clash := taken & {each.name for each in free}:
            raise BadInput(f"a fit's table needs the name {min(clash)}. Rename that in the model.")
        self._run, self._spectra = run, spectra
        self._samples, self._seed, self._threads = samples, seed, threads
        self._model = AnyModel(run, free, spectra.bins)
        self._scales = np.array([float(parse_unit(each.unit).scale) for each in free])
        self._coordinates, self._library, self._equilibria = self._stable_states()
        self._log_sums = np.log(self._library).sum(axis=1)
        self._fitted: dict[int, Array] = {}
        self.units = {each.name: each.unit for each in free}

    @property
    def settings(self) -> dict[str, Any]:
        """All that `init` needs to make a run of a row."""
        model, table = self._run.model, tabulate(self._run)
        found = {"run": table, "parameters": [[f.name, f.low, f.high] for f in self._model.free]}
        if self._run.model_key not in SHIPPED:
            found["model"] = as_python(model.name, model.description, model.calls)
            del table["model"]
            table.pop("options", None)
        return json.loads(json.dumps(found))

    def rows(self, first: int, _: Any) -> Iterator[tuple[Row, None]]:
        indices = range(first, len(self._spectra.power))
        return ((row, None) for row in in_order(self._row, indices, self._threads))

    def fitted_power(self, table: xr.Dataset) -> Array:
        """A row that an earlier fit finished has only its parameters to go by."""
        best = np.column_stack([table[name] for name in self.units]) * self._scales
        power = np.full(self._spectra.power.shape, np.nan)
        for index in np.flatnonzero(np.isfinite(table["equilibrium"].values)).tolist():
            if index not in self._fitted:
                place = self._model.to_coordinates(best[index])
                unknowns = self._model.equilibria(place)[int(table["equilibrium"][index]) - 1]
                self._fitted[index] = self._model.spectra(place[None], unknowns)[0][0]
            power[index] = float(table["scale"][index]) * self._fitted[index]
        return power

    def _stable_states(self) -> tuple[Array, Array, Array]:
        """Some thousands, to start from those whose spectra are nearest to the data."""
        model, random = self._model, np.random.default_rng(0)
        found: list[tuple[Array, Array, Array]] = []
        for _ in range(_MOST_DRAWS):
            drawn = random.uniform(model.low, model.high, (_DRAWN_AT_ONCE, len(model.low)))
            drawn[0] = drawn[0] if found else model.own_coordinates
            spectra, equilibria = model.spectra(drawn)
            usable = ((spectra > 0) & (spectra < np.inf)).all(axis=1)
            found.append((drawn[usable], spectra[usable], equilibria[usable]))
            if sum(len(each[0]) for each in found) >= _LIBRARY_SIZE:
                break
        coordinates, spectra, equilibria = map(np.concatenate, zip(*found, strict=True))
        if not len(coordinates):
            raise BadInput(
                f"{self._run.model.name} has no stable equilibrium with a spectrum within those "
                "ranges. `fieldsim stability --vary` shows where it has one."
            )
        return coordinates, spectra, equilibria

    def _row(self, index: int) -> Row:
        row: Row = {name: values[index].item() for name, values in self._spectra.labels.items()}
        row |= dict.fromkeys([*self.units, *_FACTS], np.nan) | dict.fromkeys(_WORDS, "")
        row |= {f"{n}_{end}": np.nan for n in self.units for end in ("low", "median", "high")}
        row["model"] = self._run.model.name
        if not self._spectra.power[index].min() > 0:
            return row | {"rejected": "few_blocks"}
        return row | self._estimates(index)

    def _estimates(self, index: int) -> Row:
        model, power = self._model, self._spectra.power[index]
        nearest = np.argsort(whittle_distances(self._library, self._log_sums, power))[:_STARTS]
        search = model.search(power, 1)
        optima = _descended(search, [(self._coordinates[i], self._equilibria[i]) for i in nearest])
        averages = self._spectra.averages_of(index) or averages_from_scatter(
            power / self._spectrum(optima[0]), len(model.free)
        )
        search = model.search(power, averages)
        optima = _descended(search, [(each.coordinates, each.equilibrium) for each in optima[:8]])
        # The hottest chain sees a spectrum too noisy to tell the modes apart.
        rungs = int(np.clip(1 + np.ceil(np.log(_HOTTEST / averages) / np.log(COOLING)), 2, 8))
        random, reach = np.random.default_rng([self._seed, index]), (model.high - model.low) / 20
        chains = [
            Chain(
                search,
                [optima[(i + _CHAINS * r) % len(optima)] for r in range(rungs)],
                reach,
                random,
            )
            for i in range(_CHAINS)
        ]
        for share in _ROUNDS:
            thinning = max(1, round(share / rungs))
            samples = np.array([c.advance(self._samples // _CHAINS, thinning) for c in chains])
            r_hat, size = convergence(samples)
            converged = r_hat < MOST_R_HAT and size >= min(LEAST_ESS, self._samples / 10)
            if converged and share > _ROUNDS[0]:
                break
        # A chain may have found its way to a better optimum.
        optima = sorted(optima + _descended(search, [c.place for c in chains]), key=_misfit)
        numbered = ((o, model.confirmed(o.coordinates, o.equilibrium)) for o in optima)
        best, number = next((pair for pair in numbered if pair[1]), (None, None))
        if best is None:
            return {"rejected": "unstable"}
        self._fitted[index] = self._spectrum(best)
        ratio = power / self._fitted[index]
        return self._parameters(best, np.concatenate(samples)) | {
            "rms_log10": float(np.log10(ratio).std()),
            "scale": float(ratio.mean()),
            "averages": averages,
            "equilibrium": number,
            "acceptance": float(np.mean([chain.acceptance for chain in chains])),
            "r_hat": r_hat,
            "ess": size,
            "converged": "yes" if converged else "no",
        }

    def _spectrum(self, optimum: Optimum) -> Array:
        return self._model.spectra(optimum.coordinates[None], optimum.equilibrium)[0][0]

    def _parameters(self, optimum: Optimum, samples: Array) -> Row:
        model, row, loose, limited = self._model, {}, [], []
        best = model.to_parameters(optimum.coordinates)
        quantiles = np.quantile(model.to_parameters(samples), [0.05, 0.5, 0.95], axis=0)
        for i, each in enumerate(model.free):
            low, median, high = (quantiles[:, i] / self._scales[i]).tolist()
            row[each.name] = float(best[i] / self._scales[i])
            row |= {f"{each.name}_low": low, f"{each.name}_median": median}
            row[f"{each.name}_high"] = high
            # The prior's own interval spans 90% of the range.
            span = each.high - each.low
            if quantiles[2, i] - quantiles[0, i] > 0.9 * span / 2:
                loose.append(each.name)
            elif min(best[i] - each.low, each.high - best[i]) < 1e-6 * span:
                limited.append(each.name)
        return row | {"unconstrained": " ".join(loose), "at_limit": " ".join(limited)}


def _misfit(optimum: Optimum) -> float:
    return optimum.misfit


def _descended(search: Search, starts: list[tuple[Array, Array]]) -> list[Optimum]:
    """The best comes first."""
    return sorted((search.optimum_below(*start) for start in starts), key=_misfit)
