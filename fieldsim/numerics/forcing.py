"""What a site update needs besides its own state: inputs, varying parameters and the past.

All of it reduces to two things that a kernel can read: *timed* numbers, the same at every site
and worked out on the host for each step, and *taps*, which read a site's value from a plane.
"""

import copy
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy

from fieldsim.arrays import Array, Rows, Steps
from fieldsim.description.courses import Course
from fieldsim.description.ensemble import ByMember
from fieldsim.description.occurring import range_of
from fieldsim.description.run import Noise, Run, Value
from fieldsim.description.system import System
from fieldsim.equations.declarations import names_in, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import delayed
from fieldsim.errors import BadInput, RunFailed
from fieldsim.geometry.maps import Map
from fieldsim.geometry.torus import Torus
from fieldsim.numerics.noise import NoiseField
from fieldsim.numerics.stages import origin
from fieldsim.numerics.wiring import FRAME, MOMENTS, Moment, Wiring, present_tap

# A delay is read from a cubic through this many stored steps.
NODES = 4
_LONGEST_DELAY = 1e7


@dataclass(frozen=True)
class Tap:
    """Reads plane `index(step)` of `source`; or one further back at each site, by tap `back`."""

    source: str
    index: Callable[[Steps], Steps] = np.zeros_like
    back: str | None = None


@dataclass
class History:
    """A delayed quantity. Plane n holds its `value` at step n; `span` of them are needed.
    `lags` are the delays with which it is read."""

    value: sympy.Expr
    span: int = 0
    lags: set[sympy.Expr] = field(default_factory=set)


class Forcing:
    """A run's timed numbers, taps, maps, noises and histories, and the `wiring` that uses them."""

    def __init__(self, run: Run, system: System, step: float) -> None:
        self.run, self.step = run, step
        self.timed: dict[str, Callable[[Steps], Array]] = {}
        self.taps: dict[str, Tap] = {}
        self.maps: dict[str, Callable[[Torus, Rows], Array]] = {}
        self.noises: dict[str, NoiseField] = {}
        self.histories: dict[str, History] = {}
        self.plain_planes: list[str] = []

        self._by_member = set(run.member_values)
        rests = system.rests.items()
        self._by_member |= {origin(n) for n, rest in rests if names_in(rest) & self._by_member}

        driven = {name for name, drive in run.inputs.items() if drive.noise or drive.stimuli}
        steady = {*run.constants, *run.member_values} - driven
        varying = frozenset(run.values) - steady
        names = sorted(varying & names_in(system.terms))
        lags = {call: self._lag_range(call.args[1]) for call in _delayed_terms(system)}
        pasts = tuple(
            tuple((call, self._past(call, moment, *lags[call])) for call in lags)
            for moment in MOMENTS
        )
        values = tuple(
            tuple((symbol(name), self._varying(name, moment)) for name in names)
            for moment in MOMENTS
        )
        for name in self.histories:
            self._tap(present_tap(name), Tap(name, lambda steps: steps))
        self.wiring = Wiring(
            varying,
            pasts,
            values,
            tuple((name, history.value) for name, history in self.histories.items()),
            frozenset(self.timed),
            tuple((name, tap.back) for name, tap in self.taps.items()),
            frozenset(self._by_member),
        )

    def only(self, timed: Collection[str], taps: Collection[str]) -> "Forcing":
        """Without what belongs to moments that the scheme does not use. Any further tap reads a
        plane of its own."""
        kept = copy.copy(self)
        kept.timed = {name: values for name, values in self.timed.items() if name in timed}
        kept.taps = {name: self.taps.get(name, Tap(name)) for name in taps}
        kept.plain_planes = [name for name in taps if name in self.maps or name not in self.taps]
        kept.maps = {name: values for name, values in self.maps.items() if name in taps}
        sources = {tap.source for tap in kept.taps.values()}
        kept.noises = {name: noise for name, noise in self.noises.items() if name in sources}
        return kept

    def _timed(
        self, name: str, values: Callable[[Steps], Array], by_member: bool = False
    ) -> sympy.Symbol:
        """If `by_member`, the values are [step, member]."""
        self.timed[name] = (lambda steps: values(steps[:, None])) if by_member else values
        self._by_member |= {name} if by_member else set()
        return symbol(name)

    def _tap(self, name: str, tap: Tap) -> sympy.Symbol:
        self.taps[name] = tap
        return symbol(name)

    def _map(self, name: str, values: Callable[[Torus, Rows], Array]) -> sympy.Symbol:
        self.maps[name] = values
        return self._tap(name, Tap(name))

    def _varying(self, name: str, moment: Moment) -> sympy.Expr:
        total = self._value(name, self.run.values[name], moment)
        if drive := self.run.inputs.get(name):
            if drive.noise:
                total += self._noise(name, drive.noise.held_for(self.step), moment)
            for position, stimulus in enumerate(drive.stimuli):
                label = f"{name}.stimulus{position}"
                where = self._map(f"{label}.patch", stimulus.patch.on) if stimulus.patch else 1
                varied = self._settings_of(label)
                level = partial(self._level, replace(stimulus, **varied), moment)
                total += where * self._timed(f"{label}@{moment.name}", level, bool(varied))
        return total

    def _settings_of(self, label: str) -> dict[str, Any]:
        """The members' own values of a stimulus's or an input's fields."""
        settings = self.run.ensemble.settings if self.run.ensemble else {}
        parts = ((*name.rpartition("."), values) for name, values in settings.items())
        return {name: values for owner, _, name, values in parts if owner == label}

    def _value(self, name: str, value: Value, moment: Moment) -> sympy.Expr:
        if isinstance(value, float | ByMember):
            return symbol(name)
        if isinstance(value, Course):
            return self._timed(f"{name}@{moment.name}", partial(self._level, value, moment))
        return self._map(f"{name}.map", value.on)

    def _level(self, value: float | Array | Course, moment: Moment, steps: Steps) -> Array:
        if not isinstance(value, Course):
            return np.ones(steps.shape) * value
        now, begin, end = moment.times(steps, self.step)
        return value.at(now) if moment is FRAME else value.for_step(now, begin, end, self.step)

    def _noise(self, name: str, noise: Noise, moment: Moment) -> sympy.Expr:
        source = f"{name}.noise"
        if source not in self.noises:
            self.noises[source] = NoiseField.of(name, noise, self.run.geometry, self.run.seed)
        planes, sd = self.noises[source], self.run.setting(f"{name}.sd", noise.sd)

        def weight(node: int, steps: Steps) -> Array:
            weights = planes.blend(*moment.times(steps, self.step))[1]
            return self._level(sd, moment, steps) * weights[node]

        def index(node: int, steps: Steps) -> Steps:
            return planes.blend(*moment.times(steps, self.step))[0] + node

        label = f"{source}@{moment.name}"
        return sum(
            self._timed(f"{label}.weight{node}", partial(weight, node), sd is not noise.sd)
            * self._tap(f"{label}.plane{node}", Tap(source, partial(index, node)))
            for node in range(planes.planes_at_once)
        )

    def _past(self, call: delayed, moment: Moment, shortest: float, longest: float) -> sympy.Expr:
        """`shortest` and `longest` are the delay's range, in steps."""
        value, lag = call.args
        known = {history.value: name for name, history in self.histories.items()}
        source = known.get(value, f"history.{len(known)}")
        history = self.histories.setdefault(source, History(value))
        history.span = max(history.span, int(longest) + NODES)
        history.lags.add(lag)
        name = f"{source}.by({lag})@{moment.name}"
        values = {name: self.run.values[name] for name in names_in(lag)}
        mapped = any(isinstance(value, Map) for value in values.values())
        if mapped and any(isinstance(value, Course) for value in values.values()):
            if not self.run.member_values.keys().isdisjoint(values):
                raise BadInput(
                    f"the delay {lag} has a schedule, so use `fieldsim sweep` to vary it."
                )
            raise BadInput(f"the delay {lag} has both a map and a schedule. Keep one of them.")
        evaluate = array_function([lag])

        def by_site(geometry: Torus, rows: Rows) -> _Cubic:
            numbers = {
                n: v.on(geometry, rows) if isinstance(v, Map) else v for n, v in values.items()
            }
            return _cubic(evaluate(numbers)[0] / self.step)

        def by_step(steps: Steps) -> _Cubic:
            now = (steps + moment.at) * self.step
            numbers = {n: v.at(now) if isinstance(v, Course) else v for n, v in values.items()}
            with np.errstate(all="ignore"):
                lags = np.broadcast_to(evaluate(numbers)[0] / self.step, steps.shape)
            # The range was found by sampling. No read may leave the history, whatever it missed.
            held = np.clip(np.nan_to_num(lags), 0, longest + 1)
            if (~np.isclose(held, lags, atol=0.01) & (now <= self.run.time.duration)).any():
                raise RunFailed(f"the delay {lag} changes too abruptly. Give it its own schedule.")
            return _cubic(held)

        def number(suffix: str, part: Callable[[_Cubic], Array]) -> sympy.Symbol:
            if mapped:
                return self._map(f"{name}.{suffix}", lambda *sites: part(by_site(*sites)))
            return self._timed(f"{name}.{suffix}", lambda steps: part(by_step(steps)))

        def plane(node: int, steps: Steps) -> Steps:
            return steps + moment.at - node - (0 if mapped else by_step(steps).nearest)

        # The present is not stored yet, or only guessed: it comes from the state itself.
        total = number("weight", _Cubic.present_weight) * value if shortest < 2 else 0
        back = number("back", lambda cubic: cubic.nearest * 1.0).name if mapped else None
        for node in range(NODES):
            weight = number(f"weight{node}", partial(_Cubic.stored_weight, node=node))
            total += weight * self._tap(
                f"{name}.plane{node}", Tap(source, partial(plane, node), back)
            )
        return total

    def _lag_range(self, lag: sympy.Expr) -> tuple[float, float]:
        """In steps. It covers the courses past the run's end too, for a run that is made longer."""
        shortest, longest = np.divide(range_of(lag, self.run, self.run.time.duration), self.step)
        if not 0 <= shortest <= longest < _LONGEST_DELAY:
            raise BadInput(f"the delay {lag} must be zero or more, and under ten million steps.")
        ever = np.divide(range_of(lag, self.run, math.inf), self.step)
        if 0 <= ever[0] <= ever[1] < _LONGEST_DELAY:
            return min(shortest, ever[0]), max(longest, ever[1])
        return shortest, longest


def _delayed_terms(system: System) -> list[delayed]:
    equations = system.of_order(2) + system.of_order(1)
    terms = [
        *(term for equation in equations for term in equation.terms),
        *system.recorded.values(),
    ]
    calls = [sorted(term.atoms(delayed), key=sympy.default_sort_key) for term in terms]
    return list(dict.fromkeys(call for of_term in calls for call in of_term))


class _Cubic(NamedTuple):
    """How many steps back the nearest of four nodes lies, and their Lagrange weights."""

    nearest: Steps
    weights: Sequence[Array]

    def present_weight(self) -> Array:
        return self.weights[0] * (self.nearest == 0)

    def stored_weight(self, node: int) -> Array:
        return self.weights[node] * (self.nearest + node > 0)


def _cubic(lags: Array) -> _Cubic:
    nearest = np.maximum(np.floor(lags).astype(np.int64) - 1, 0)
    s = lags - nearest
    weights = [
        -(s - 1) * (s - 2) * (s - 3) / 6,
        s * (s - 2) * (s - 3) / 2,
        -s * (s - 1) * (s - 3) / 2,
        s * (s - 1) * (s - 2) / 6,
    ]
    return _Cubic(nearest, weights)
