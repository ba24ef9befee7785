"""What a site update needs besides its own state: inputs, varying parameters and the past.

All of it reduces to two things that a kernel can read: *timed* numbers, the same at every site
and worked out on the host for each step, and *taps*, which read a site's value from a plane.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import sympy

from fieldsim.engine.noise import NoiseField
from fieldsim.equations.declarations import names_in, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import delayed
from fieldsim.errors import BadInput
from fieldsim.runfile.courses import Schedule, Stimulus
from fieldsim.runfile.description import Noise, Run, Value
from fieldsim.runfile.sheet import Array, Rows

Steps = Rows
# A delay is read from a cubic through this many stored steps.
NODES = 4


@dataclass(frozen=True)
class Moment:
    """When in step n a value is wanted: at n + `at`, or if it jumps, over a window of steps."""

    name: str
    at: int
    window: tuple[float, float]

    def times(self, steps: Steps, step: float) -> tuple[Array, Array, Array]:
        begin, end = (np.maximum(steps + edge, 0) * step for edge in self.window)
        return (steps + self.at) * step, begin, end


KICK = Moment("kick", 0, (-0.5, 0.5))
START = Moment("start", 0, (0, 1))
END = Moment("end", 1, (0, 1))
FRAME = Moment("frame", 0, (0, 0))


@dataclass(frozen=True)
class Tap:
    """Reads plane `index(step)` of `source`; or one further back at each site, by tap `back`."""

    source: str
    index: Callable[[Steps], Steps] = np.zeros_like
    back: str | None = None


@dataclass
class History:
    """A delayed quantity. Plane n holds its `value` at step n; `span` of them are needed."""

    value: sympy.Expr
    span: int = 0


@dataclass
class Sampler:
    """Rewrites expressions in terms of timed numbers and taps, and collects what these are."""

    run: Run
    step: float
    timed: dict[str, Callable[[Steps], Array]] = field(default_factory=dict)
    taps: dict[str, Tap] = field(default_factory=dict)
    maps: dict[str, Callable[[Rows], Array]] = field(default_factory=dict)
    noises: dict[str, NoiseField] = field(default_factory=dict)
    histories: dict[str, History] = field(default_factory=dict)

    def at(self, expression: sympy.Expr, moment: Moment) -> sympy.Expr:
        calls = sorted(expression.atoms(delayed), key=sympy.default_sort_key)
        expression = expression.xreplace({call: self._past(call, moment) for call in calls})
        varying = names_in(expression) & set(self.run.values) - set(self.run.constants)
        return expression.xreplace({symbol(n): self._varying(n, moment) for n in sorted(varying)})

    def history_slot(self, name: str) -> sympy.Symbol:
        """The tap through which a step stores its value of a delayed quantity."""
        return self._tap(f"{name}.now", Tap(name, lambda steps: steps))

    def _timed(self, name: str, values: Callable[[Steps], Array]) -> sympy.Symbol:
        self.timed[name] = values
        return symbol(name)

    def _tap(self, name: str, tap: Tap) -> sympy.Symbol:
        self.taps[name] = tap
        return symbol(name)

    def _map(self, name: str, values: Callable[[Rows], Array]) -> sympy.Symbol:
        self.maps[name] = values
        return self._tap(name, Tap(name))

    def _varying(self, name: str, moment: Moment) -> sympy.Expr:
        total = self._value(name, self.run.values[name], moment)
        if drive := self.run.inputs.get(name):
            if drive.noise:
                total += self._noise(name, drive.noise, moment)
            for position, stimulus in enumerate(drive.stimuli):
                total += self._stimulus(f"{name}.stimulus{position}", stimulus, moment)
        return total

    def _value(self, name: str, value: Value, moment: Moment) -> sympy.Expr:
        if isinstance(value, float):
            return symbol(name)
        if isinstance(value, Schedule):
            return self._timed(
                f"{name}@{moment.name}", lambda steps: value.at((steps + moment.at) * self.step)
            )
        return self._map(f"{name}.map", partial(value.on, self.run.grid))

    def _stimulus(self, name: str, stimulus: Stimulus, moment: Moment) -> sympy.Expr:
        def level(steps: Steps) -> Array:
            now, begin, end = moment.times(steps, self.step)
            if moment is FRAME:
                return stimulus.at(now)
            return (stimulus.integral(end) - stimulus.integral(begin)) / (end - begin)

        patch = stimulus.patch
        where = self._map(f"{name}.patch", partial(patch.on, self.run.grid)) if patch else 1
        return where * self._timed(f"{name}@{moment.name}", level)

    def _noise(self, name: str, noise: Noise, moment: Moment) -> sympy.Expr:
        source = f"{name}.noise"
        if source not in self.noises:
            self.noises[source] = NoiseField.of(name, noise, self.run.grid, self.run.seed)
        planes = self.noises[source]

        def weight(node: int, steps: Steps) -> Array:
            times = moment.times(steps, self.step)
            sd = noise.sd.at(times[0]) if isinstance(noise.sd, Schedule) else noise.sd
            return sd * planes.blend(*times)[1][node]

        def index(node: int, steps: Steps) -> Steps:
            return planes.blend(*moment.times(steps, self.step))[0] + node

        return self._weighted(
            f"{source}@{moment.name}", source, planes.planes_at_once, weight, index
        )

    def _weighted(
        self, name: str, source: str, nodes: int, weight: Callable, index: Callable
    ) -> sympy.Expr:
        return sum(
            self._timed(f"{name}.weight{node}", partial(weight, node))
            * self._tap(f"{name}.plane{node}", Tap(source, partial(index, node)))
            for node in range(nodes)
        )

    def _past(self, call: delayed, moment: Moment) -> sympy.Expr:
        value, lag = call.args
        known = {each.value: name for name, each in self.histories.items()}
        source = known.get(value, f"history.{len(known)}")
        history = self.histories.setdefault(source, History(value))
        name = f"{source}.by({lag})@{moment.name}"
        lag_in_steps, mapped = self._lag(lag, moment)
        shortest, longest = self._lag_range(lag)
        history.span = max(history.span, int(longest) + NODES)

        def weight(node: int | None, where: Steps) -> Array:
            nearest, weights = _cubic(lag_in_steps(where))
            # The present is not stored yet, or only guessed: it comes from the state itself.
            if node is None:
                return weights[0] * (nearest == 0)
            return weights[node] * (nearest + node > 0)

        def index(node: int, steps: Steps) -> Steps:
            return steps + moment.at - node - (0 if mapped else _cubic(lag_in_steps(steps))[0])

        number = self._map if mapped else self._timed
        total = number(f"{name}.weight", partial(weight, None)) * value if shortest < 2 else 0
        if not mapped:
            return total + self._weighted(name, source, NODES, weight, index)
        back = self._map(f"{name}.back", lambda rows: _cubic(lag_in_steps(rows))[0] * 1.0)
        return total + sum(
            self._map(f"{name}.weight{node}", partial(weight, node))
            * self._tap(f"{name}.plane{node}", Tap(source, partial(index, node), back.name))
            for node in range(NODES)
        )

    def _lag(self, lag: sympy.Expr, moment: Moment) -> tuple[Callable[[Steps], Array], bool]:
        """A delay in steps: as a function of the step, or if a map shapes it, of the rows."""
        values = {name: self.run.parameters[name] for name in sorted(names_in(lag))}
        mapped = any(not isinstance(each, float | Schedule) for each in values.values())
        if mapped and any(isinstance(each, Schedule) for each in values.values()):
            raise BadInput(f"the delay {lag} has both a map and a schedule. Keep one of them.")
        evaluate = array_function([lag])

        def at(value: Value, where: Steps) -> Array | float:
            if isinstance(value, Schedule):
                return value.at((where + moment.at) * self.step)
            return value if isinstance(value, float) else value.on(self.run.grid, where)

        def in_steps(where: Steps) -> Array:
            seconds = evaluate({name: at(value, where) for name, value in values.items()})[0]
            return (
                seconds / self.step if mapped else np.broadcast_to(seconds / self.step, where.shape)
            )

        return in_steps, mapped

    def _lag_range(self, lag: sympy.Expr) -> tuple[float, float]:
        evaluate = array_function([lag])
        lags = [
            evaluate(values)[0] / self.step for values in self.run.extreme_values(names_in(lag))
        ]
        if not all(0 <= each < 1e7 for each in lags):
            raise BadInput(f"the delay {lag} must be zero or more, and under ten million steps.")
        return min(lags), max(lags)


def _cubic(lags: Array) -> tuple[Steps, list[Array]]:
    """How many steps back the nearest of four nodes lies, and their Lagrange weights."""
    nearest = np.maximum(np.floor(lags).astype(np.int64) - 1, 0)
    s = lags - nearest
    return nearest, [
        -(s - 1) * (s - 2) * (s - 3) / 6,
        s * (s - 2) * (s - 3) / 2,
        -s * (s - 1) * (s - 3) / 2,
        s * (s - 1) * (s - 2) / 6,
    ]
