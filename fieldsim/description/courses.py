"""Values that vary in time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fieldsim.arrays import Array
from fieldsim.equations.units import format_quantity

# A sine is resolved by this many steps in each cycle.
STEPS_PER_CYCLE = 32
# And by this many a schedule's briefest peak or trough, at half its height.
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

    times: tuple[float, ...] | Array
    values: tuple[float, ...] | Array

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
        covered = np.append(0, np.cumsum(np.abs(np.diff(values))))
        ends = np.append(covered[moving[np.append(0, turns)]], covered[-1])
        halfway = np.interp((ends[:-1] + ends[1:]) / 2, covered, times)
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

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return float(self._points[1].min()), float(self._points[1].max())

    def table(self, unit: str) -> dict[str, Any]:
        return {
            "times": [format_quantity(time, "s") for time in self.times],
            "values": [format_quantity(value, unit) for value in self.values],
        }

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        return np.asarray(self.times), np.asarray(self.values)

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
        result[bent] = np.clip(area / step, *self.extremes)
        return result


@dataclass(frozen=True)
class Series(Schedule):
    """A recorded schedule, too long to be written out. `source` are the run file's keys for it."""

    times: Array = field(compare=False)
    values: Array = field(compare=False)
    source: tuple[tuple[str, Any], ...]

    def earlier(self, by: float) -> Self:
        return replace(self, times=self.times - by)

    def table(self, unit: str) -> dict[str, Any]:
        return dict(self.source)


@dataclass(frozen=True)
class Clock(Course):
    """The time itself, as a model's equations see it. The run lasts for `duration`."""

    duration: float
    offset: float = 0.0

    def at(self, times: Array) -> Array:
        return times + self.offset

    def for_step(self, now: Array, begin: Array, end: Array, step: float) -> Array:
        return self.at(now)

    @property
    def time_scale(self) -> float:
        """It has none. What the equations make of it may have."""
        return math.inf

    @property
    def extremes(self) -> tuple[float, float]:
        return self.offset, self.offset + self.duration

    @property
    def corners(self) -> Array:
        return np.array([self.duration])

    @property
    def events(self) -> list[float]:
        return [self.duration / 2, self.duration * (1 - 1e-9)]

    def earlier(self, by: float) -> Self:
        return replace(self, offset=self.offset + by)

    def table(self, unit: str) -> dict[str, Any]:
        raise AssertionError("a run file does not give the time")
