"""A regimen of propofol, as the course of its concentration at the effect site."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fieldsim.arrays import Array
from fieldsim.description.courses import Course
from fieldsim.description.kinetics import Kinetics

# A pump that follows a target sets its rate this often, and looks this far ahead. In minutes.
_PUMP_INTERVAL, _HORIZON = 1 / 6, 15
_SAMPLES = 2048


@dataclass(frozen=True)
class Regimen:
    """From each of the rising `minutes` on: its bolus in mg, and then its rate in mg/min."""

    minutes: Array
    boluses: Array
    rates: Array

    @classmethod
    def of(
        cls, boluses: Sequence[tuple[float, float]], infusions: Sequence[tuple[float, float, float]]
    ) -> "Regimen":
        """Each bolus is a time and a dose, and each infusion a start, a stop and a rate."""
        ends = [time for *times, _ in (*boluses, *infusions) for time in times if time < math.inf]
        minutes = np.unique([0.0, *ends])
        doses, rates = np.zeros((2, len(minutes)))
        for time, dose in boluses:
            doses[minutes == time] += dose
        for start, stop, rate in infusions:
            rates[(start <= minutes) & (minutes < stop)] += rate
        return cls(minutes, doses, rates)

    @classmethod
    def aiming_at(
        cls, targets: Sequence[tuple[float, float]], kinetics: Kinetics, until: float
    ) -> "Regimen":
        """Each target is a time and a concentration. The pump always takes the highest rate with
        which the effect site would not overshoot, if it then stopped."""
        ticks = _PUMP_INTERVAL * np.arange(math.ceil(until / _PUMP_INTERVAL) + 1)
        ahead, interval = np.arange(0, _HORIZON, _PUMP_INTERVAL / 4), np.array(_PUMP_INTERVAL)
        from_unit_rate = kinetics.after(ahead, kinetics.after(interval, np.zeros(4), 1), 0)[:, -1]
        state: Array = np.zeros(4)
        rates = np.zeros(len(ticks))
        for index, now in enumerate(ticks):
            target = next((level for time, level in reversed(targets) if time <= now + 1e-9), 0)
            room = target - kinetics.after(interval + ahead, state, 0)[:, -1]
            rates[index] = max(0, (room / from_unit_rate).min())
            state = kinetics.after(interval, state, rates[index])
        return cls(ticks, np.zeros(len(ticks)), rates)


@dataclass(frozen=True)
class Dosing(Course):
    """`source` is the run file's table for it, as JSON. `scale` is 1 mg/L in working units. Its
    extremes are those up to `duration`, and the run's clock starts at its time `offset`."""

    source: str
    kinetics: Kinetics = field(compare=False)
    regimen: Regimen = field(compare=False)
    scale: float
    duration: float
    offset: float = 0

    def at(self, times: Array) -> Array:
        minutes, regimen = np.maximum((times + self.offset) / 60, 0), self.regimen
        latest = np.searchsorted(regimen.minutes, minutes, side="right") - 1
        since = minutes - regimen.minutes[latest]
        state = self.kinetics.after(since, self._states[latest], regimen.rates[latest])
        return self.scale * np.maximum(state[..., -1], 0)

    def given_by(self, times: Array) -> Array:
        """The whole dose up to each time, in mg."""
        minutes, regimen = np.maximum((times + self.offset) / 60, 0), self.regimen
        infused = np.append(0, np.diff(regimen.minutes) * regimen.rates[:-1])
        latest = np.searchsorted(regimen.minutes, minutes, side="right") - 1
        since = minutes - regimen.minutes[latest]
        return np.cumsum(regimen.boluses + infused)[latest] + since * regimen.rates[latest]

    @cached_property
    def _states(self) -> Array:
        """Just after each of the regimen's changes."""
        regimen, states = self.regimen, np.zeros((len(self.regimen.minutes), 4))
        for index, dose in enumerate(regimen.boluses):
            if index:
                gap = np.array(regimen.minutes[index] - regimen.minutes[index - 1])
                states[index] = self.kinetics.after(
                    gap, states[index - 1], regimen.rates[index - 1]
                )
            states[index, 0] += dose / self.kinetics.V1
        return states

    def for_step(self, now: Array, begin: Array, end: Array, step: float) -> Array:
        return self.at(now)

    @property
    def time_scale(self) -> float:
        """It changes over minutes."""
        return 1.0

    @cached_property
    def corners(self) -> Array:
        changes = 60 * self.regimen.minutes
        times = np.union1d(
            np.linspace(0, self.duration, _SAMPLES), changes[changes < self.duration]
        )
        return times - self.offset

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return 0.0, float(self.at(self.corners).max())

    @property
    def events(self) -> list[float]:
        return [float(self.corners[self.at(self.corners).argmax()])]

    def earlier(self, by: float) -> Self:
        return replace(self, offset=self.offset + by)

    def table(self, unit: str) -> dict[str, Any]:
        return json.loads(self.source)
