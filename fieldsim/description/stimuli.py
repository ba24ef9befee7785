"""Pulses, trains, bursts and sines."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fieldsim.arrays import Array
from fieldsim.description.courses import STEPS_PER_CYCLE, Course
from fieldsim.equations.units import format_quantity
from fieldsim.geometry.maps import Disc, Map, SiteList


@dataclass(frozen=True)
class Stimulus(Course):
    """A pulse has a `width`, a sine a `frequency` and a `phase`, and a train of pulses both a
    width and a frequency. A burst is a train of so many `pulses`, repeated at `burst_frequency`.
    With an `edge`, switching on or off takes that long. The stimulus is weighted by its `patch`.

    `at` and `for_step` also work if the numbers are arrays, with one for each member.
    """

    kind: str
    amplitude: float
    start: float
    stop: float
    width: float | None
    frequency: float | None
    patch: Map | None
    phase: float = 0.0
    edge: float | None = None
    pulses: int | None = None
    burst_frequency: float | None = None

    def at(self, times: Array) -> Array:
        # An edge that falls on a frame belongs to the time after it, however it was rounded.
        nudged = times * (1 + 1e-13)
        since = nudged - self.start
        if self.width is None:
            shape = np.sin(self._turning * (times - self.start) + self.phase) * self._envelope(
                times
            )
        else:
            _, within = self._pulses_before(since)
            shape = self._on(within) - self._on(within - self.width)
        return self.amplitude * shape * ((since >= 0) & (nudged < self.stop))

    def for_step(self, now: Array, begin: Array, end: Array, step: float) -> Array:
        """The mean, so that no edge is rounded to a step."""
        mean = (self._area(end) - self._area(begin)) / (end - begin)
        return mean * self._envelope((begin + end) / 2) if self.width is None else mean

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
            "phase": (self.phase or None, "rad"),
            "edge": (self.edge, "ms"),
            "burst_frequency": (self.burst_frequency, "Hz"),
        }
        given: dict[str, Any] = {
            key: format_quantity(value, in_unit)
            for key, (value, in_unit) in quantities.items()
            if value is not None and math.isfinite(value)
        }
        given |= {"pulses": self.pulses} if self.pulses else {}
        if isinstance(self.patch, Disc | SiteList) and (self.patch.inside, self.patch.outside) == (
            1,
            0,
        ):
            given |= self.patch.place()
        elif self.patch:
            given["footprint"] = self.patch.table("1")
        return {"kind": self.kind, **given}

    def _area(self, until: Array) -> Array:
        since = np.clip(until, self.start, self.stop) - self.start
        if self.width is None:
            turned = np.cos(self.phase) - np.cos(self._turning * since + self.phase)
            return self.amplitude * turned / self._turning
        whole, within = self._pulses_before(since)
        if self.edge is None:
            return self.amplitude * (whole * self.width + np.minimum(within, self.width))
        part = self._on_area(within) - self._on_area(within - self.width)
        return self.amplitude * (whole * self.width + part)

    def _pulses_before(self, since: Array) -> tuple[Any, Array]:
        """How many came before the latest, and how long ago that one began."""
        if self.frequency is None:
            return 0, since
        if self.pulses is None:
            return np.divmod(since, 1 / self.frequency)
        bursts: Any = 0
        if self.burst_frequency:
            bursts, since = np.divmod(since, 1 / self.burst_frequency)
        latest = np.minimum(since // (1 / self.frequency), self.pulses - 1)
        return bursts * self.pulses + latest, since - latest / self.frequency

    def _on(self, since: Array) -> Array:
        """From 0 to 1: at once, or along half a cosine."""
        if self.edge is None:
            return (since >= 0) * 1.0
        return (1 - np.cos(np.pi * np.clip(since / self.edge, 0, 1))) / 2

    def _on_area(self, since: Array) -> Array:
        assert self.edge
        rising = np.clip(since, 0, self.edge)
        during = (rising - self.edge / np.pi * np.sin(np.pi * rising / self.edge)) / 2
        return during + np.maximum(since - self.edge, 0)

    def _envelope(self, times: Array) -> Array | float:
        """Of a sine, which has died away by its stop."""
        return self._on(times - self.start) * self._on(self.stop - times) if self.edge else 1.0

    @property
    def _turning(self) -> float:
        assert self.frequency is not None
        return 2 * np.pi * self.frequency
