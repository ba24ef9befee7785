"""Values that vary in time: schedules and stimuli."""

from dataclasses import dataclass

import numpy as np

from fieldsim.runfile.sheet import Array, Disc


@dataclass(frozen=True)
class Schedule:
    """Linear between its points, and level before the first and after the last."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    @property
    def extremes(self) -> tuple[float, float]:
        return min(self.values), max(self.values)

    def at(self, times: Array) -> Array:
        return np.interp(times, self.times, self.values)


@dataclass(frozen=True)
class Stimulus:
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
        else:
            shape = (since % (1 / self.frequency) if self.frequency else since) < self.width
        return self.amplitude * shape * ((since >= 0) & (nudged < self.stop))

    def integral(self, times: Array) -> Array:
        """The area so far. A step takes its share of this, so no edge is rounded to a step."""
        since = np.clip(times, self.start, self.stop) - self.start
        if self.width is None:
            return self.amplitude * (1 - np.cos(self._turning * since)) / self._turning
        whole, rest = np.divmod(since, 1 / self.frequency) if self.frequency else (0, since)
        return self.amplitude * (whole * self.width + np.minimum(rest, self.width))

    @property
    def _turning(self) -> float:
        assert self.frequency is not None
        return 2 * np.pi * self.frequency
