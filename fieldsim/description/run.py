"""A run, fully resolved. Numbers are in working units: millivolts, seconds and metres."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Indices, Rows
from fieldsim.description.courses import Clock, Course
from fieldsim.description.ensemble import ByMember, Ensemble
from fieldsim.description.stimuli import Stimulus
from fieldsim.equations import Model
from fieldsim.equations.declarations import TIME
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
    """Exactly one of `cutoff_frequency`, `hold` and `density` is set. The last is that of white
    noise, as the run file gives it; `sd` is then the root of the density at one site."""

    sd: float | Course
    cutoff_frequency: float | None
    hold: float | None
    cutoff_wavelength: float | None
    density: str | None = None
    white_in_space: bool = False

    def held_for(self, step: float) -> "Noise":
        """White noise as steps of that length take it. Any other is the same at every step."""
        if self.density is None:
            return self
        assert isinstance(self.sd, float)
        return replace(self, sd=self.sd / math.sqrt(step), hold=step, density=None)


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
    centre: tuple[float, ...]
    width: float | None


@dataclass(frozen=True)
class Recording:
    """`group` is "" for the recording at the store's root. It has no frames before `start`."""

    group: str
    variables: tuple[str, ...]
    every: float
    sensor: TileMeans
    start: float = 0.0

    @property
    def skipped(self) -> int:
        """How many frames that leaves out."""
        return max(math.ceil(self.start / self.every * (1 - 1e-11)) - 1, 0)

    @property
    def key(self) -> str:
        return f"record.{self.group}" if self.group else "record"


@dataclass(frozen=True)
class Run:
    """`equilibrium` is the number of the one to start from, if the run file chooses. With an
    `ensemble`, this stands for all its members.

    `initial_values` take the place of the `start`'s, and so do the model's own if it
    `starts_as_declared`. `given` are the files that a store must keep, by their paths in it.
    """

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
    ensemble: Ensemble | None = None
    initial_values: Mapping[str, float | Map] = field(default_factory=dict)
    starts_as_declared: bool = False
    clock: Clock | None = None
    given: Mapping[str, NDArray | str] = field(default_factory=dict)

    @property
    def set_at_start(self) -> dict[str, Any]:
        """The variables whose start is given: as a number, a map, or a formula in parameters."""
        declared = self.model.initial_values() if self.starts_as_declared else {}
        return {**declared, **self.initial_values}

    def with_noise_held(self) -> "Run":
        """For its own step, so that another step finds the same white noise."""
        step = self.time.step
        assert step
        noises = {name: d.noise and d.noise.held_for(step) for name, d in self.inputs.items()}
        inputs = {name: replace(drive, noise=noises[name]) for name, drive in self.inputs.items()}
        return replace(self, inputs=inputs)

    @property
    def members(self) -> int:
        return len(self.ensemble.numbers) if self.ensemble else 1

    @property
    def sites(self) -> int:
        """Of all members."""
        return self.members * self.geometry.sites

    @property
    def seeds(self) -> NDArray[np.int64]:
        return np.broadcast_to(self.setting("seed", self.seed), self.members).astype(np.int64)

    @property
    def member_values(self) -> dict[str, Array]:
        """Of those `values` that are constant within each member, and differ among them."""
        return {name: v.values for name, v in self.values.items() if isinstance(v, ByMember)}

    @property
    def member_bumps(self) -> list[Bump]:
        """An amplitude that is varied is an array."""
        return [
            replace(bump, amplitude=self.setting(f"bump{position}.amplitude", bump.amplitude))
            for position, bump in enumerate(self.bumps)
        ]

    def setting(self, name: str, usual: Any) -> Any:
        """The members' values of one of an ensemble's `settings`; or `usual`, if it is none."""
        return self.ensemble.settings.get(name, usual) if self.ensemble else usual

    def on_rows(self, value: float | Array, rows: Rows) -> Any:
        """A number, or one for each member, in a form that broadcasts over rows of the stack."""
        return value[rows // self.geometry.rows, None] if isinstance(value, np.ndarray) else value

    def with_members(self, positions: Indices) -> "Run":
        assert self.ensemble
        varied = {v: ByMember(v.values[positions]) for v in self._by_member()}

        def fewer(value: Value) -> Value:
            return varied[value] if isinstance(value, ByMember) else value

        return replace(
            self,
            parameters={name: fewer(value) for name, value in self.parameters.items()},
            inputs={name: replace(d, mean=fewer(d.mean)) for name, d in self.inputs.items()},
            ensemble=self.ensemble.subset(positions),
        )

    def _by_member(self) -> set[ByMember]:
        return {value for value in self.values.values() if isinstance(value, ByMember)}

    @property
    def values(self) -> dict[str, Value]:
        """Every parameter, the mean of every input, and the time if the equations hold it."""
        means = {name: drive.mean for name, drive in self.inputs.items()}
        return {**self.parameters, **means, **({TIME.name: self.clock} if self.clock else {})}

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
        ensemble = self.ensemble
        if ensemble:
            settings = {
                name: values - time if name.endswith((".start", ".stop")) else values
                for name, values in ensemble.settings.items()
            }
            ensemble = replace(ensemble, settings=settings)
        return replace(
            self, parameters=parameters, inputs=inputs, ensemble=ensemble, clock=moved(self.clock)
        )
