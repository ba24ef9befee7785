"""Values that vary in time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldsim.arrays import Array
from fieldsim.equations.units import format_quantity
from fieldsim.geometry.maps import Disc

# A sine is resolved by this many steps in each cycle.
STEPS_PER_CYCLE = 32


class Course(ABC):
    @abstractmethod
    def at(self, times: Array) -> Array:
        """The value at each of `times`."""

    @abstractmethod
    def for_step(self, now: Array, begin: Array, end: Array, step: float) -> Array:
        """What a step that wants the value at `now` takes for the time from `begin` to `end`."""

    @property
    @abstractmethod
    def time_scale(self) -> float:
        """The longest step that can follow it."""

    @property
    @abstractmethod
    def extremes(self) -> tuple[float, float]:
        """The lowest value and the highest."""

    @abstractmethod
    def table(self, unit: str) -> dict[str, Any]:
        """As a run file would give it."""

    @property
    def typical(self) -> float:
        return float(self.at(np.zeros(1))[0])


@dataclass(frozen=True)
class Schedule(Course):
    """Linear between its points, and level before the first and after the last."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, times: Array) -> Array:
        return np.interp(times, self.times, self.values)

    def for_step(self, now: Array, begin: Array, end: Array, step: float) -> Array:
        return self.at(now)

    @property
    def time_scale(self) -> float:
        return math.inf

    @property
    def extremes(self) -> tuple[float, float]:
        return min(self.values), max(self.values)

    def table(self, unit: str) -> dict[str, Any]:
        return {
            "times": [format_quantity(time, "s") for time in self.times],
            "values": [format_quantity(value, unit) for value in self.values],
        }


@dataclass(frozen=True)
class Stimulus(Course):
    """A pulse has a `width`, a sine a `frequency`, and a train of pulses both."""

    kind: str
    amplitude: float
    start: float
    stop: float
    width: float | None
    frequency: float | None
    patch: Disc | None

    def at(self, times: Array) -> Array:
        # An edge that falls on a frame belongs to the time after it, however it was rounded.
        nudged = times * (1 + 1e-13)
        since = nudged - self.start
        if self.width is None:
            shape = np.sin(self._turning * (times - self.start))
        elif self.frequency:
            shape = since % (1 / self.frequency) < self.width
        else:
            shape = since < self.width
        return self.amplitude * shape * ((since >= 0) & (nudged < self.stop))

    def for_step(self, now: Array, begin: Array, end: Array, step: float) -> Array:
        """The mean, so that no edge is rounded to a step."""
        return (self._area(end) - self._area(begin)) / (end - begin)

    @property
    def time_scale(self) -> float:
        if self.width:
            return self.width
        assert self.frequency
        return 1 / (STEPS_PER_CYCLE * self.frequency)

    @property
    def extremes(self) -> tuple[float, float]:
        other = 0.0 if self.width else -self.amplitude
        return min(self.amplitude, other), max(self.amplitude, other)

    def table(self, unit: str) -> dict[str, Any]:
        quantities = {
            "amplitude": (self.amplitude, unit),
            "start": (self.start, "s"),
            "stop": (self.stop, "s"),
            "width": (self.width, "ms"),
            "frequency": (self.frequency, "Hz"),
        }
        given = {
            key: format_quantity(value, in_unit)
            for key, (value, in_unit) in quantities.items()
            if value is not None and math.isfinite(value)
        }
        return {"kind": self.kind, **given, **(self.patch.place() if self.patch else {})}

    def _area(self, until: Array) -> Array:
        since = np.clip(until, self.start, self.stop) - self.start
        if self.width is None:
            return self.amplitude * (1 - np.cos(self._turning * since)) / self._turning
        periods, rest = np.divmod(since, 1 / self.frequency) if self.frequency else (0, since)
        return self.amplitude * (periods * self.width + np.minimum(rest, self.width))

    @property
    def _turning(self) -> float:
        assert self.frequency is not None
        return 2 * np.pi * self.frequency
