"""Values that vary in time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fieldsim.arrays import Array
from fieldsim.equations.units import format_quantity
from fieldsim.geometry.maps import Disc

# A sine is resolved by this many steps in each cycle.
STEPS_PER_CYCLE = 32
# And so is a schedule's briefest peak or trough, at half its height.
STEPS_PER_PEAK = 2
# In steps. A point this near to a step is on it.
_ON_A_STEP = 1e-6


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

    @property
    @abstractmethod
    def corners(self) -> Array:
        """The times at which it may turn or jump."""

    @property
    @abstractmethod
    def events(self) -> list[float]:
        """A few times at which it asks the most of a step."""

    @abstractmethod
    def earlier(self, by: float) -> Self:
        """The same course, on a clock that starts at the time `by`."""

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
        return np.interp(times, *self._points)

    def for_step(self, now: Array, begin: Array, end: Array, step: float) -> Array:
        """A step in which it is straight takes its value, and any other its mean. Either way the
        area under it is exact."""
        value = self.at(now)
        before, after = self._over(now - step, step, value), self._over(now, step, value)
        return np.where(begin >= now, after, np.where(end <= now, before, (before + after) / 2))

    @cached_property
    def time_scale(self) -> float:
        """A jump does not count, since a step takes its share of one."""
        times, values = self._points
        moving = np.flatnonzero(np.diff(values))
        turns = np.flatnonzero(np.diff(np.sign(np.diff(values)[moving]))) + 1
        halfway = []
        for segments in np.split(moving, turns):
            flank = slice(segments[0], segments[-1] + 2)
            covered = np.abs(values[flank] - values[flank][0])
            halfway.append(np.interp(covered[-1] / 2, covered, times[flank]))
        return float(np.diff(halfway).min(initial=math.inf)) / STEPS_PER_PEAK

    @property
    def corners(self) -> Array:
        return self._points[0]

    @property
    def events(self) -> list[float]:
        times, values = self._points
        steepest = np.abs(np.diff(values) / np.diff(times)).argmax()
        return times[[steepest, values.argmax(), values.argmin()]].tolist()

    def earlier(self, by: float) -> Self:
        return replace(self, times=tuple(time - by for time in self.times))

    @property
    def extremes(self) -> tuple[float, float]:
        return min(self.values), max(self.values)

    def table(self, unit: str) -> dict[str, Any]:
        return {
            "times": [format_quantity(time, "s") for time in self.times],
            "values": [format_quantity(value, unit) for value in self.values],
        }

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        return np.array(self.times), np.array(self.values)

    @cached_property
    def _areas(self) -> Array:
        """From the first point to each."""
        times, values = self._points
        return np.append(0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))

    def _over(self, begin: Array, step: float, if_straight: Array) -> Array:
        (times, values), end = self._points, begin + step
        first = np.searchsorted(times, begin + _ON_A_STEP * step)
        last = np.searchsorted(times, end - _ON_A_STEP * step) - 1
        result, bent = if_straight.copy(), first <= last
        begin, end, first, last = begin[bent], end[bent], first[bent], last[bent]
        area = self._areas[last] - self._areas[first]
        area += (times[first] - begin) * (self.at(begin) + values[first]) / 2
        area += (end - times[last]) * (values[last] + self.at(end)) / 2
        result[bent] = np.clip(area / step, values.min(), values.max())
        return result


@dataclass(frozen=True)
class Stimulus(Course):
    """A pulse has a `width`, a sine a `frequency`, and a train of pulses both.

    `at` and `for_step` also work if the numbers are arrays, with one for each member.
    """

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
        elif self.frequency is not None:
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
    def corners(self) -> Array:
        return np.array([self.start])

    @property
    def events(self) -> list[float]:
        return [self.start]

    def earlier(self, by: float) -> Self:
        return replace(self, start=self.start - by, stop=self.stop - by)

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
        if self.frequency is None:
            return self.amplitude * np.minimum(since, self.width)
        periods, rest = np.divmod(since, 1 / self.frequency)
        return self.amplitude * (periods * self.width + np.minimum(rest, self.width))

    @property
    def _turning(self) -> float:
        assert self.frequency is not None
        return 2 * np.pi * self.frequency
