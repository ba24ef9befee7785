"""A run, fully resolved. Numbers are in working units: millivolts, seconds and metres."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from fieldsim.description.courses import Course, Stimulus
from fieldsim.equations import Model
from fieldsim.geometry.maps import Map
from fieldsim.geometry.sensors import TileMeans
from fieldsim.geometry.torus import Torus

Value = float | Course | Map
_MOST_CORNERED = 4


@dataclass(frozen=True)
class Time:
    """`step` is None until it is chosen."""

    duration: float
    step: float | None
    scheme: str
    precision: str


@dataclass(frozen=True)
class Noise:
    """Exactly one of `cutoff_frequency` and `hold` is set."""

    sd: float | Course
    cutoff_frequency: float | None
    hold: float | None
    cutoff_wavelength: float | None


@dataclass(frozen=True)
class Drive:
    """What the run file asks of one input."""

    mean: Value
    noise: Noise | None = None
    stimuli: tuple[Stimulus, ...] = ()


@dataclass(frozen=True)
class Bump:
    """Without a width, the bump lifts the whole sheet."""

    variable: str
    amplitude: float
    centre: tuple[float, float]
    width: float | None


@dataclass(frozen=True)
class Recording:
    """`group` is "" for the recording at the store's root."""

    group: str
    variables: tuple[str, ...]
    every: float
    sensor: TileMeans

    @property
    def key(self) -> str:
        return f"record.{self.group}" if self.group else "record"


@dataclass(frozen=True)
class Run:
    origin: str
    model: Model
    model_key: str
    options: Mapping[str, Any]
    preset: str | None
    seed: int
    parameters: Mapping[str, Value]
    geometry: Torus
    time: Time
    inputs: Mapping[str, Drive]
    start: str | Path
    bumps: tuple[Bump, ...]
    recordings: tuple[Recording, ...]
    checkpoint_every: float

    @property
    def values(self) -> dict[str, Value]:
        """Every parameter, and the mean of every input."""
        return {**self.parameters, **{name: drive.mean for name, drive in self.inputs.items()}}

    @property
    def constants(self) -> dict[str, float]:
        """The parameters and inputs that are one number, everywhere and always."""
        driven = {name for name, drive in self.inputs.items() if drive.noise or drive.stimuli}
        return {
            name: value
            for name, value in self.values.items()
            if isinstance(value, float) and name not in driven
        }

    @property
    def has_steady_noise(self) -> bool:
        """Whether noise drives the run, and nothing else varies in time or space."""
        sds = [drive.noise.sd for drive in self.inputs.values() if drive.noise]
        steady = all(isinstance(value, float) for value in [*sds, *self.values.values()])
        return bool(sds) and steady and not any(drive.stimuli for drive in self.inputs.values())

    @property
    def typical_values(self) -> dict[str, float]:
        """One number for each of `values`: a schedule's at time zero, a map's mid-range."""
        return {
            name: value if isinstance(value, float) else value.typical
            for name, value in self.values.items()
        }

    def extreme_values(self, names: Iterable[str]) -> list[dict[str, float]]:
        """The typical values, with those of `names` that vary at each corner of their ranges."""
        values, typical = self.values, self.typical_values
        sharing: dict[Course | Map, list[str]] = {}
        for name in sorted(names):
            if not isinstance(value := values.get(name, 0.0), float):
                sharing.setdefault(value, []).append(name)
        ranges = [value.extremes for value in sharing]
        corners: Iterable[Sequence[float]] = product(*ranges)
        if len(ranges) > _MOST_CORNERED:
            # All high or all low, and from each of these, one at a time at its other end.
            corners = []
            for side, flipped in product((0, 1), [None, *range(len(ranges))]):
                sides = [1 - side if i == flipped else side for i in range(len(ranges))]
                corners.append([ends[i] for ends, i in zip(ranges, sides, strict=True)])
        return [
            typical
            | {n: end for end, alike in zip(corner, sharing.values(), strict=True) for n in alike}
            for corner in corners
        ]
