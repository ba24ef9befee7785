"""Filling a back end with the state that it starts from. Only its own rows are ever made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from fieldsim.arrays import Rows
from fieldsim.backends.base import Backend
from fieldsim.description.occurring import NOW, range_of
from fieldsim.description.run import Run, Value
from fieldsim.equations.declarations import TIME, names_in, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.units import format_time
from fieldsim.errors import BadInput, warn
from fieldsim.geometry.maps import Map
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.stages import Lags, carry, variable_of
from fieldsim.store.checkpoints import Checkpoint


@dataclass(frozen=True)
class Start:
    """With `resumed`, the run goes on from `checkpoint`. Otherwise a new one begins at time
    zero, from the checkpoint's state if there is one."""

    checkpoint: Checkpoint | None = None
    resumed: bool = False

    @property
    def steps(self) -> int:
        return self.checkpoint.contents.steps if self.checkpoint and self.resumed else 0

    @property
    def aliases(self) -> Mapping[str, str] | None:
        return self.checkpoint.contents.aliases if self.checkpoint else None

    def continuing(self, plan: Plan) -> Plan:
        """The plan with the choices that the stored run made."""
        assert self.checkpoint
        fields, substeps = self.checkpoint.contents.fields, self.checkpoint.contents.substeps
        compensated = plan.compensated or any(carry(name) in fields for name in fields)
        return replace(plan, compensated=compensated, substeps=substeps)

    @property
    def lags(self) -> Lags:
        if self.checkpoint is None:
            return Lags()
        return Lags.after(self.checkpoint.contents.step_s, self.checkpoint.contents.substeps)

    def warn_of_gaps(self, plan: Plan) -> None:
        """Of what the run needs, and the checkpoint does not hold."""
        if not self.checkpoint:
            return
        contents = self.checkpoint.contents
        for name in plan.system.variables:
            if name not in contents.aliases:
                warn(f"the stored run did not use {name}, so it starts at its equilibrium.")
        for history in () if self.resumed else plan.forcing.histories.values():
            held = len(self._history_layers(history.value)) * contents.step_s
            until = plan.run.time.duration
            needed = max(range_of(lag - NOW, plan.run, until)[1] for lag in history.lags)
            # Before its own start, the stored run's past was level too.
            if needed > held and not 0 < contents.steps * contents.step_s <= held:
                warn(
                    f"the run looks {format_time(needed, 3)} into the past, and the stored one "
                    f"kept {format_time(held, 3)} of it. Before that, {history.value} is taken as "
                    "level. To avoid this, lengthen the delay with a schedule."
                )

    def load(self, backend: Backend) -> None:
        plan, rows = backend.plan, backend.stored_rows
        forcing = plan.forcing
        for name, on_rows in forcing.maps.items():
            backend.put(backend.rings[name].base, on_rows(plan.run.geometry, rows))
        for name in plan.update.fields:
            backend.put(name, self._field(plan, name, rows))
        for name, history in forcing.histories.items():
            past = self._past(plan, name, history.value, rows)
            for back in range(history.span, 0, -1):
                backend.put(backend.rings[name].slot(self.steps - back), past(back))

    def _past(
        self, plan: Plan, name: str, value: sympy.Expr, rows: Rows
    ) -> Callable[[int], NDArray]:
        """A history's plane so many steps back: as stored, as the model declares, or level."""
        if layers := self._history_layers(value):
            return lambda back: self._past_value(plan, layers, back, rows)
        declared, run = value.xreplace(plan.system.pasts), plan.run
        if self.checkpoint or declared == value:
            level = self._present_value(plan, name, rows)
            return lambda back: level
        state = {
            variable: self._field(plan, variable, rows) + run.on_rows(plan.origins[variable], rows)
            for variable in names_in(declared) & set(plan.system.variables)
        }
        return lambda back: _on_rows(declared, run, rows, state | {TIME.name: -back * plan.step})

    def _field(self, plan: Plan, name: str, rows: Rows) -> NDArray:
        run, origin = plan.run, plan.run.on_rows(plan.origins.get(name, 0.0), rows)
        start = (
            run.on_rows(plan.uniform_start[name], rows) if name in plan.uniform_start else origin
        )
        values = np.full((len(rows), 1), start - origin)
        if self.checkpoint:
            contents, variable = self.checkpoint.contents, variable_of(name)
            stored = contents.aliases.get(variable, "") + name.removeprefix(variable)
            if stored in contents.fields:
                values = self._layer(plan, contents.fields.index(stored), rows)
                shift = contents.origins.get(stored, 0.0) - origin
                if not self.resumed and np.any(shift):
                    values = values.astype(np.float64) + shift
        if name in run.set_at_start and not self.resumed:
            values = _on_rows(run.set_at_start[name], run, rows, {}) - origin
        for bump in () if self.resumed else run.member_bumps:
            if bump.variable == name:
                height = run.on_rows(bump.amplitude, rows)
                if bump.width:
                    squares = run.geometry.squared_distance(bump.centre, rows)
                    height = height * np.exp(-squares / (2 * bump.width**2))
                values = values + height
        return np.broadcast_to(values, (len(rows), run.geometry.columns))

    def _layer(self, plan: Plan, index: int, rows: Rows) -> NDArray:
        """A resumed ensemble finds each member's own state, and a new one the same for all."""
        assert self.checkpoint
        geometry, ensemble = plan.run.geometry, plan.run.ensemble
        if ensemble and self.resumed:
            return self.checkpoint.layer(index, rows + ensemble.numbers[0] * geometry.rows)
        one_sheet = rows[: geometry.rows] if ensemble else rows
        if geometry is geometry.whole:
            layer = self.checkpoint.layer(index, one_sheet)
        else:
            layer = self.checkpoint.at_sites(index, *geometry.indices(one_sheet))
        return np.tile(layer, (plan.run.members, 1)) if ensemble else layer

    def _history_layers(self, value: sympy.Expr) -> range:
        """The checkpoint's layers that hold the past of `value`; none if it has no such past."""
        if self.checkpoint:
            contents = self.checkpoint.contents
            rule = {symbol(name): symbol(alias) for name, alias in contents.aliases.items()}
            first = len(contents.fields)
            for text, span in contents.histories:
                if text == str(value.xreplace(rule)):
                    return range(first, first + span)
                first += span
        return range(0)

    def _past_value(self, plan: Plan, layers: range, back: int, rows: Rows) -> NDArray:
        """Linear between the stored steps, and level before the oldest."""
        assert self.checkpoint
        position = max(len(layers) - back * (plan.step / self.checkpoint.contents.step_s), 0)
        before = min(int(position), len(layers) - 2)
        if position == int(position):
            return self._layer(plan, layers[int(position)], rows)
        older, newer = (self._layer(plan, layers[before + i], rows) for i in (0, 1))
        return older + (position - before) * (newer.astype(np.float64) - older)

    def _present_value(self, plan: Plan, history: str, rows: Rows) -> NDArray:
        expression, forcing = plan.update.histories[history], plan.forcing
        values = {n: plan.run.on_rows(v, rows) for n, v in plan.constants(Lags()).items()}
        for name in names_in(expression):
            if name in plan.update.fields:
                values[name] = self._field(plan, name, rows)
            elif name in forcing.maps:
                values[name] = forcing.maps[name](plan.run.geometry, rows)
            elif name in forcing.timed:
                values[name] = plan.run.on_rows(forcing.timed[name](np.zeros(1, np.int64))[0], rows)
        with np.errstate(all="ignore"):
            (present,) = array_function([expression])(values)
        return np.broadcast_to(present, (len(rows), plan.run.geometry.columns))


def _on_rows(given: Any, run: Run, rows: Rows, known: Mapping[str, Any]) -> NDArray:
    """A number, a map, or a formula in what is `known` and in the run's values at its start."""

    def number(value: Value) -> Any:
        if isinstance(value, Map):
            return value.on(run.geometry, rows)
        return np.float64(value if isinstance(value, float) else value.typical)

    if isinstance(given, sympy.Expr):
        values = {name: number(run.values[name]) for name in names_in(given) - set(known)}
        with np.errstate(all="ignore"):
            (result,) = array_function([given])(values | dict(known))
        if not np.isfinite(result).all():
            raise BadInput(f"the model's initial or past value {given} is not finite. Check it.")
    else:
        result = number(given)
    return np.broadcast_to(result, (len(rows), run.geometry.columns))
