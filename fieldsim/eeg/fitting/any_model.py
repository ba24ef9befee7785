"""Any run's linear spectrum as a function of its free parameters: kernels/eeg/fit_any.c."""

from typing import Any

import numpy as np

from fieldsim.description.noise_shape import density_in_time
from fieldsim.description.run import Run
from fieldsim.description.system import rest_values
from fieldsim.eeg.fitting.choice import Free
from fieldsim.eeg.fitting.likelihood import Bins
from fieldsim.eeg.fitting.search import Search
from fieldsim.eeg.reading.channels import Array
from fieldsim.equations.numeric import array_function
from fieldsim.equations.units import parse_unit
from fieldsim.errors import BadInput
from fieldsim.geometry.modes import Modes
from fieldsim.host.cache import assembled
from fieldsim.host.compiler import find_compiler
from fieldsim.host.native import call
from fieldsim.theory.eigenvalues import fastest_mode
from fieldsim.theory.linear_code import LinearCode
from fieldsim.theory.problem import Problem
from fieldsim.theory.response import pools

EXPONENT = "input_exponent"
# Modes whose Laplacians differ by less than this share answer as one.
_POOLED, _CHECKED_MODES, _SURVEYED, _NEWTON_STARTS = 0.03, 24, 16, 8
# In 1/s. A best fit may lie on the very edge of stability.
_NEGLIGIBLE_GROWTH = 1e-4


class AnyModel:
    """Coordinates are the logarithms of the parameters that must be positive, in which the ridges
    of a posterior are straighter, and the others as they are. `EXPONENT` is last, if it is free."""

    def __init__(self, run: Run, free: list[Free], bins: Bins) -> None:
        self.free, self.bins = free, bins
        self._problem = Problem(run, "grid", [name for each in free for name in each.members])
        self._noises = {name: drive.noise for name, drive in run.inputs.items() if drive.noise}
        self.variable = run.recordings[0].variables[0]
        self.unit = run.model.declared[self.variable].unit
        output = self._problem.system.recorded[self.variable] / parse_unit(self.unit).scale
        equations, values = self._problem.system.equations, self._problem.values
        self._code = LinearCode(run.model, equations, list(self._noises), output, list(values))
        if not self._code.is_driven:
            noisy = " or ".join(self._noises)
            raise BadInput(f"the noise of {noisy} never reaches {self.variable}. Give it another.")
        source = assembled("eeg/fit_any.c", self._code.text, DOUBLE=1, N=len(free))
        self._library = find_compiler().load(source)

        limits = np.array([[each.low, each.high] for each in free]).T
        self._is_log = np.array([each.low > 0 and each.name != EXPONENT for each in free])
        self.low, self.high = np.ascontiguousarray(self.to_coordinates(limits))
        own = [values[each.members[0]] if each.members else each.low for each in free]
        self.own_coordinates = self.to_coordinates(np.clip(own, *limits))
        starts = self._newton_starts()
        self._theory = [np.array(list(values.values())), starts, len(starts), *self._modes()]

    def to_coordinates(self, parameters: Array) -> Array:
        return np.log(parameters, out=np.array(parameters, float), where=self._is_log)

    def to_parameters(self, coordinates: Array) -> Array:
        found = np.exp(coordinates, out=np.array(coordinates, float), where=self._is_log)
        return np.clip(found, [each.low for each in self.free], [each.high for each in self.free])

    def search(self, power: Array, averages: float) -> Search:
        data = self.bins.data(power, averages, True, self._densities)
        owners = {name: i for i, each in enumerate(self.free) for name in each.members}
        coordinate_of = np.array([owners.get(name, -1) for name in self._code.values], np.int64)
        log_frequency = np.log(self.bins.points) if self.free[-1].name == EXPONENT else None
        limits = [self.low, self.high, self._is_log.astype(np.int64), coordinate_of, log_frequency]
        return Search(self._library, [*self._theory, *data, *limits], len(data[-1]))

    def spectra(self, coordinates: Array, equilibria: Array | None = None) -> tuple[Array, Array]:
        """For each row, what the bins expect, and the unknowns of the equilibrium. Unless that is
        given, it is the least active stable one, and the spectrum is NaN if there is none."""
        count, is_known = len(coordinates), int(equilibria is not None)
        unknowns = np.zeros((count, len(self._code.unknowns)))
        unknowns[:] = 0 if equilibria is None else equilibria
        power = np.empty((count, len(self.bins.points)))
        problem = self.search(np.ones(len(self.bins.frequency)), 1).problem
        coordinates = np.ascontiguousarray(coordinates)
        call(self._library.fieldsim_spectra, problem, coordinates, count, unknowns, is_known, power)
        return self.bins.expected(power), unknowns

    def equilibria(self, coordinates: Array) -> Array:
        """The unknowns of every one, from the least active, as the general theory finds them."""
        states = self._problem.equilibria.at(self._values(coordinates))
        return np.array([[state[name] for name in self._code.unknowns] for state in states])

    def confirmed(self, coordinates: Array, unknowns: Array) -> int | None:
        """The number of this equilibrium, if the general theory finds it, and finds it stable in
        all of the run's modes."""
        values = self._values(coordinates)
        for number, state in enumerate(self._problem.equilibria.at(values), 1):
            if np.allclose([state[name] for name in self._code.unknowns], unknowns, 1e-4, 1e-6):
                fastest = fastest_mode(self._problem.linear(values, state), self._problem.modes)
                return number if fastest.rate.real < _NEGLIGIBLE_GROWTH else None
        return None

    def _values(self, coordinates: Array) -> dict[str, float]:
        pairs = zip(self.free, self.to_parameters(coordinates).tolist(), strict=True)
        return self._problem.values | {name: v for each, v in pairs for name in each.members}

    def _densities(self, frequency: Array) -> Array:
        noises = self._noises.values()
        return np.array([np.square(n.sd) * density_in_time(n, frequency) for n in noises])  # type: ignore[arg-type]

    def _newton_starts(self) -> Array:
        """The rest values, and a spread of the equilibria that occur within the limits."""
        states, equilibria = [], self._problem.equilibria
        drawn = np.random.default_rng(0).uniform(self.low, self.high, (_SURVEYED, len(self.free)))
        for values in map(self._values, [self.own_coordinates, *drawn] * bool(self._code.unknowns)):
            states += [values | state for state in equilibria.at(values)]
        activity = array_function([equilibria.activity])
        states.sort(key=lambda state: activity(state)[0])
        positions = np.unique(np.linspace(0, len(states) - 1, _NEWTON_STARTS).astype(int))
        spread = [rest_values(self._problem.run), *(states[i] for i in positions if states)]
        return np.array([[state[name] for name in self._code.unknowns] for state in spread], float)

    def _modes(self) -> list[Any]:
        """Those that are recorded, and those whose stability is checked."""
        run, every = self._problem.run, self._problem.modes
        tile, noises = run.recordings[0].sensor.size, list(self._noises.values())
        _, recorded, by_ring = pools(run.geometry, tile, noises, False, _POOLED)
        weights = by_ring.sum(axis=2).T
        if not self._code.operators:
            recorded, weights = Modes.uniform(), weights.sum(axis=0, keepdims=True)
        heard = np.flatnonzero((weights > 1e-9 * weights.max(axis=0)).any(axis=1))
        checked = every[every.spread(_CHECKED_MODES)]
        return [
            *(self._gains(recorded[heard]), np.ascontiguousarray(weights[heard]), len(heard)),
            *(self._gains(checked), None, len(checked)),
        ]

    def _gains(self, modes: Modes) -> Array:
        gains = np.empty((len(modes), len(self._code.operators)))
        for index, (name, *width) in enumerate(self._code.operators):
            operator = float(array_function(width)(self._problem.values)[0]) if width else name
            gains[:, index] = modes.gain(operator)
        return gains
