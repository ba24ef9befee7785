"""A run, fully resolved. Numbers are in working units: millivolts, seconds and metres."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fieldsim.description.courses import Course, Stimulus
from fieldsim.equations import Model
from fieldsim.geometry.maps import Map
from fieldsim.geometry.sensors import TileMeans
from fieldsim.geometry.torus import Torus

Value = float | Course | Map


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
    """`equilibrium` is the number of the one to start from, if the run file chooses."""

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
    equilibrium: int | None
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

    @property
    def courses(self) -> list[tuple[str, Course]]:
        """All that varies in time, each with the parameter or input that it belongs to."""
        found: list[tuple[str, Value]] = list(self.values.items())
        for name, drive in self.inputs.items():
            found += [(name, stimulus) for stimulus in drive.stimuli]
            found += [(name, drive.noise.sd)] if drive.noise else []
        return [(name, value) for name, value in found if isinstance(value, Course)]

    @property
    def has_noise(self) -> bool:
        return any(drive.noise for drive in self.inputs.values())

    def with_time(self, **changes: Any) -> "Run":
        return replace(self, time=replace(self.time, **changes))

    def from_time(self, time: float) -> "Run":
        """The run whose courses begin as this one's are at `time`."""

        def moved(value: Any) -> Any:
            return value.earlier(time) if isinstance(value, Course) else value

        inputs = {
            name: Drive(
                moved(drive.mean),
                drive.noise and replace(drive.noise, sd=moved(drive.noise.sd)),
                tuple(map(moved, drive.stimuli)),
            )
            for name, drive in self.inputs.items()
        }
        parameters = {name: moved(value) for name, value in self.parameters.items()}
        return replace(self, parameters=parameters, inputs=inputs)
