"""The reference back end: the scheme's formulas as they stand, on whole arrays."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldsim.engine.backends.base import Backend, Outcome, Tuning
from fieldsim.engine.plan import Plan
from fieldsim.engine.program import STEP_KIND, Program
from fieldsim.engine.schemes import Stage, Update, around
from fieldsim.engine.split import Block
from fieldsim.engine.team import Team
from fieldsim.engine.tiles import row_sums, tiles_from
from fieldsim.equations.numeric import array_function

_TEMPORARIES = 30


class ArrayStage:
    """A stage on whole arrays, of NumPy or of a library like it."""

    def __init__(self, stage: Stage, update: Update, library: ModuleType = np) -> None:
        self.names, self.results, self.library = stage.names, stage.results, library
        self.lateral = [name for name in update.fields if around(name) in self.names]
        self.keeps = {name: array_function([v], library) for name, v in stage.keeps.items()}
        self.lines = {name: array_function([v], library) for name, v in stage.lines.items()}

    def __call__(self, values: dict[str, Any]) -> dict[str, Any]:
        roll = self.library.roll
        for name in self.lateral:
            u = values[name]
            neighbours = (roll(u, 1, 0) + roll(u, -1, 0)) + (roll(u, 1, 1) + roll(u, -1, 1))
            values[around(name)] = neighbours - 4 * u
        for name, formula in self.lines.items():
            (values[name],) = formula(values)
        return {name: values[line] for name, line in self.results.items()}


class NumpyBackend(Backend):
    """A block with halos is stepped as if it were a torus. What wraps round is wrong, but it
    travels no further than the halo before the next exchange."""

    name = "numpy"
    batch_work = 3e6
    longest_batch = 512

    def __init__(self, plan: Plan, block: Block, tuning: Tuning) -> None:
        super().__init__(plan, block, tuning, tuning.depth or 4)
        self._stages = [ArrayStage(stage, self.update) for stage in self.update.stages]
        self._observers = [ArrayStage(stage, self.update) for stage in self.update.observers]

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

    def put(self, where: str | int, values: NDArray) -> None:
        if isinstance(where, str):
            self._fields[where] = self._full(values).copy()
        else:
            self._planes[where] = values

    def get(self, where: str | int) -> NDArray:
        return (self._fields[where] if isinstance(where, str) else self._planes[where])[self.own]

    def advance(self, program: Program, team: Team) -> Callable[[], Outcome]:
        sums = [np.empty(shape, self.plan.dtype) for shape in self.sums_shapes(program)]
        constants = self.plan.constants(program.lag)
        with np.errstate(all="ignore"):
            for index in range(len(program.passes) - 1):
                self._prepare(program, index, team)
                for operation in program.operations(index):
                    self._operate(program, operation, constants, sums)
        recordings = self.plan.run.recordings
        outcome = Outcome(
            [
                tiles_from(s, self.block, each.tile)
                for s, each in zip(sums, recordings, strict=True)
            ],
            [name for name in self.update.fields if not np.isfinite(self.get(name)).all()],
        )
        return lambda: outcome

    def _prepare(self, program: Program, index: int, team: Team) -> None:
        if self.halo:
            arrays = [self._fields[name] for name in self.update.fields]
            recent = self.recent_history(program.steps[program.passes[index]])
            self.swap_halos(arrays + [self._planes[slot] for slot in recent], team)()
        noises = self.update.sampler.noises
        for (name, noise), due in zip(noises.items(), program.due[index].tolist(), strict=True):
            for plane in range(*due):
                self._planes[self.rings[name].slot(plane)] = noise.plane(plane, self.stored_rows)

    def _operate(
        self, program: Program, operation: int, constants: Mapping[str, float], sums: list[NDArray]
    ) -> None:
        shared = {**constants, **{n: float(each[operation]) for n, each in program.timed.items()}}
        slots = dict(zip(self.update.sampler.taps, program.slots[operation].tolist(), strict=True))
        kind = program.kinds[operation]
        if kind == STEP_KIND:
            for stage in self._stages:
                self._fields |= self._evaluate(stage, shared, slots)
            return
        observed = self._evaluate(self._observers[kind], shared, slots)
        own = np.array([each[self.own] for each in observed.values()])
        sums[kind][program.frames[operation]] = row_sums(own, self.plan.run.recordings[kind].tile)

    def _evaluate(
        self, stage: ArrayStage, shared: Mapping[str, float], slots: Mapping[str, list[int]]
    ) -> dict[str, NDArray]:
        values: dict[str, Any] = {**shared, **self._fields}
        values |= {name: self._planes[slot] for name, (slot, _, _) in slots.items()}
        for name, formula in stage.keeps.items():
            values[name][:] = formula(values)[0]
        for name, tap in self.update.sampler.taps.items():
            if tap.back and name in stage.names:
                slot, base, length = slots[name]
                own_slots = base + (slot - base - values[tap.back].astype(int)) % length
                values[name] = np.take_along_axis(self._planes, own_slots[None], axis=0)[0]
        return {name: self._full(each) for name, each in stage(values).items()}

    def _full(self, values: Any) -> NDArray:
        values = np.asarray(values, self.plan.dtype)
        return values if values.ndim else np.full((self.height, self.columns), values)
