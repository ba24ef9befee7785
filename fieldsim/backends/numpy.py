"""The reference back end: the scheme's formulas as they stand, on whole arrays."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from fieldsim.backends.base import Backend, Outcome, Tuning
from fieldsim.backends.filters import Filtering
from fieldsim.backends.stack import Stack
from fieldsim.geometry.slabs import Slab
from fieldsim.geometry.torus import Torus
from fieldsim.numerics.noise import NoiseField
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.program import Program
from fieldsim.numerics.stages import ArrayStage
from fieldsim.numerics.update import STEP_KIND
from fieldsim.numerics.wiring import present_tap
from fieldsim.parallel.communicator import Communicator

_TEMPORARIES = 30


class _Weak(NDArrayOperatorsMixin):
    """A number for each member. Like a Python float, it takes the precision of an array that it
    meets, so a member rounds as its own run would."""

    _ARITHMETIC = (np.add, np.subtract, np.multiply, np.divide, np.power, np.negative, np.absolute)

    def __init__(self, values: NDArray) -> None:
        self.values = values

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray:
        return np.asarray(self.values, dtype)

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any) -> Any:
        arrays = [each for each in operands if isinstance(each, np.ndarray | np.generic)]
        dtype = arrays[0].dtype if arrays else None
        result = function(*(np.asarray(x, dtype) if isinstance(x, _Weak) else x for x in operands))
        return _Weak(result) if function in self._ARITHMETIC and not arrays else result


def _weighted(values: NDArray, weights: NDArray) -> NDArray:
    """The sums over each window along the first axis, always in the same order."""
    count = len(values) - len(weights) + 1
    total = weights[0] * values[:count]
    for offset in range(1, len(weights)):
        total += weights[offset] * values[offset : offset + count]
    return total


class NumpyBackend(Backend):
    """A slab with halos is stepped as if it were a torus. What wraps round is wrong, but it
    travels no further than the halo before the next exchange."""

    name = "numpy"
    batch_work = 3e6
    longest_batch = 512

    def __init__(self, plan: Plan, slab: Slab, tuning: Tuning) -> None:
        super().__init__(plan, Stack.of(plan.run, slab, has_lanes=False), tuning, tuning.depth or 4)
        self._stages = [ArrayStage(stage) for stage in self.update.stages]
        self._observers = [ArrayStage(stage) for stage in self.update.observers]

    @property
    def description(self) -> str:
        return "numpy (the slow reference)"

    @property
    def host_bytes(self) -> int:
        arrays = 2 * len(self.update.fields) + self.slot_count + _TEMPORARIES
        return arrays * self.height * self.columns * self.plan.dtype.itemsize

    def allocate(self) -> None:
        self._fields: dict[str, NDArray] = {}
        self._planes = np.zeros((self.slot_count, self.height, self.columns), self.plan.dtype)

    def _put(self, where: str | int, values: NDArray) -> None:
        if isinstance(where, str):
            self._fields[where] = self._full(values).copy()
        else:
            self._planes[where] = values

    def _get(self, where: str | int) -> NDArray:
        return (self._fields[where] if isinstance(where, str) else self._planes[where])[self.own]

    def advance(self, program: Program, communicator: Communicator) -> Callable[[], Outcome]:
        sums = [np.empty(shape, self.plan.dtype) for shape in self.sums_shapes(program)]
        constants = {n: self._weak(v) for n, v in self.plan.constants(program.lags).items()}
        with np.errstate(all="ignore"):
            for index in range(len(program.passes) - 1):
                self._prepare(program, index, communicator)
                for operation in program.operations(index):
                    self._operate(program, operation, constants, sums)
        not_finite = [name for name in self.update.fields if not np.isfinite(self.get(name)).all()]
        recordings = zip(self.plan.run.recordings, sums, strict=True)
        shares = [each.sensor.share(rows, self.frame_slab) for each, rows in recordings]
        outcome = self.outcome(shares, not_finite)
        return lambda: outcome

    def _prepare(self, program: Program, index: int, communicator: Communicator) -> None:
        if self.halo:
            # Two fields may be one array, or a view of a plane.
            self._fields = {name: values.copy() for name, values in self._fields.items()}
            arrays = list(self._fields.values())
            recent = self.recent_history(program.steps[program.passes[index]])
            self.swap_halos(arrays + [self._planes[slot] for slot in recent], communicator)()
        for position in self.filters_of(program, index):
            self._filter(self.filters[position], communicator)
        noises = self.plan.forcing.noises
        for (name, noise), due in zip(noises.items(), program.due[index].tolist(), strict=True):
            for plane in range(*due):
                self._planes[self.rings[name].slot(plane)] = self._noise(noise, plane)

    def _filter(self, each: Filtering, communicator: Communicator) -> None:
        source = self._planes[each.source][self.own]
        if not self.slab.is_whole:
            source = each.gathered(source, self.slab, communicator)
        sheets = source.reshape(self.stack.sheets, -1, self.columns)
        source = sheets[:, each.rows[:, None], each.columns]
        if each.mixing:
            first, reach = self.stored_rows[0] - each.reach_y, each.reach_y
            mixed = each.mixing.of(source, first + np.arange(len(each.rows)))
            result = mixed[:, reach : len(each.rows) - reach]
        elif each.taps is None:
            result = Torus(len(each.rows), len(each.columns), None).around(source)[:, 1:-1, 1:-1]
        else:
            along_y, along_x = (np.append(t[:0:-1], t).astype(source.dtype) for t in each.taps)
            rows = np.moveaxis(_weighted(np.moveaxis(source, 2, 0), along_x), 0, 2)
            result = np.moveaxis(_weighted(np.moveaxis(rows, 1, 0), along_y), 0, 1)
        self._planes[each.target] = result.reshape(self.height, self.columns)

    def _noise(self, noise: NoiseField, plane: int) -> NDArray:
        seeds, places = np.unique(self.plan.run.seeds, return_inverse=True)
        rows = self.stored_rows[: self.height // self.stack.sheets]
        planes = np.array([replace(noise, seed=seed).plane(plane, rows) for seed in seeds.tolist()])
        return planes[places].reshape(self.height, self.columns)

    def _weak(self, value: Any) -> Any:
        return (
            _Weak(self.plan.run.on_rows(value, self.stored_rows))
            if np.ndim(value)
            else float(value)
        )

    def _around(self, name: str, values: NDArray) -> NDArray:
        sheets = values.reshape(self.stack.sheets, -1, self.columns)
        rows = self.stored_rows[: sheets.shape[1]]
        if stencil := self.plan.stencils.get(name):
            return stencil.of(sheets, rows).reshape(values.shape)
        return self.plan.run.geometry.around(sheets, rows=rows).reshape(values.shape)

    def _operate(
        self, program: Program, operation: int, constants: Mapping[str, float], sums: list[NDArray]
    ) -> None:
        shared = {
            **constants,
            **{n: self._weak(by_operation[operation]) for n, by_operation in program.timed.items()},
        }
        slots = dict(zip(self.plan.forcing.taps, program.slots[operation].tolist(), strict=True))
        kind = program.kinds[operation]
        if kind == STEP_KIND:
            for stage in self.plan.phases[program.phases[operation]].stages:
                self._fields |= self._evaluate(self._stages[stage], shared, slots)
            return
        observed = self._evaluate(self._observers[kind], shared, slots)
        own = np.array([field[self.own] for field in observed.values()])
        sums[kind][program.frames[operation]] = self.plan.run.recordings[kind].sensor.row_sums(own)

    def _evaluate(
        self, stage: ArrayStage, shared: Mapping[str, float], slots: Mapping[str, list[int]]
    ) -> dict[str, NDArray]:
        values: dict[str, Any] = {**shared, **self._fields}
        values |= {name: self._planes[slot] for name, (slot, _, _) in slots.items()}
        for name in stage.keeps.keys() & set(map(present_tap, self.update.histories)):
            values[name][:] = stage.keeps[name](values)[0]
        for name, tap in self.plan.forcing.taps.items():
            if tap.back and name in stage.reads:
                slot, base, length = slots[name]
                own_slots = base + (slot - base - values[tap.back].astype(int)) % length
                values[name] = np.take_along_axis(self._planes, own_slots[None], axis=0)[0]
        for name in stage.keeps.keys() & {each.source for each in self.update.filters}:
            values[name][:] = stage.keeps[name](values)[0]
        written = stage(values, self._around)
        return {name: self._full(field) for name, field in written.items()}

    def _full(self, values: Any) -> NDArray:
        values = np.asarray(values, self.plan.dtype)
        shape = self.height, self.columns
        return values if values.shape == shape else np.full(shape, values)
