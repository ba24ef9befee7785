"""A batch of steps and frames, spelled out as tables that any back end can follow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Steps
from fieldsim.numerics.forcing import Forcing
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.stages import Lags
from fieldsim.numerics.update import STEP_KIND

_Index = TypeVar("_Index", int, Steps)


@dataclass(frozen=True)
class Ring:
    """`length` slots from `base`, which a source's planes fill in turn."""

    base: int
    length: int

    def slot(self, plane: _Index) -> _Index:
        return self.base + plane % self.length


def lay_out_planes(forcing: Forcing, depth: int) -> dict[str, Ring]:
    """Room for all the planes that one pass of `depth` steps can touch."""
    lengths = dict.fromkeys(forcing.plain_planes, 1)
    for name, noise in forcing.noises.items():
        lengths[name] = noise.planes_at_once + int((depth + 1) * forcing.step / noise.interval) + 1
    lengths |= {name: history.span + depth for name, history in forcing.histories.items()}
    bases = np.cumsum([0, *lengths.values()]).tolist()
    return {name: Ring(bases[i], length) for i, (name, length) in enumerate(lengths.items())}


@dataclass(frozen=True)
class Program:
    """A batch of `count` steps.

    Operation i is the phase `phases[i]` of the plan. It works on step `steps[i]` if `kinds[i]`
    is STEP_KIND. Otherwise it observes the state after that many steps, as the batch's frame
    `frames[i]` of recording `kinds[i]`.

    Operations are grouped in passes, which begin at `passes`. Before pass p, noise n needs the
    planes from `due[p, n, 0]` up to `due[p, n, 1]`. `slots` is [operation, tap, 3]: the slot that
    the tap reads, and the base and length of its ring.
    """

    count: int
    lags: Lags
    phases: Steps
    kinds: Steps
    steps: Steps
    frames: Steps
    frame_counts: list[int]
    passes: Steps
    due: Steps
    timed: Mapping[str, Array]
    slots: NDArray[np.int32]

    def operations(self, pass_index: int) -> range:
        return range(self.passes[pass_index], self.passes[pass_index + 1])


class Programmer:
    """Writes the programs of consecutive batches, and remembers which noise planes are made."""

    def __init__(
        self, plan: Plan, rings: Mapping[str, Ring], depth: int, lags: Lags | None = None
    ) -> None:
        """`lags` are those of the velocities at first, if they are not the scheme's own."""
        self._plan, self._rings, self._depth = plan, rings, depth
        self._lags = plan.lags if lags is None else lags
        self._forcing = plan.forcing
        self._next_plane = dict.fromkeys(self._forcing.noises, -1)

    def write(self, first: int, count: int) -> Program:
        """Up to `count` steps. One whose velocities lag by another time has coefficients of its
        own, so it is a program by itself."""
        lags, self._lags = self._lags, self._plan.lags
        count = count if lags == self._lags else 1
        moments = {STEP_KIND: np.arange(first, first + count)}
        moments |= dict(enumerate(self._plan.frame_steps(first, first + count)))
        # The frames of a moment come before the step that leaves it, the last recording's first.
        columns = [
            np.broadcast_arrays(steps, -kind, self._plan.phases.index(phase), np.arange(len(steps)))
            for kind, steps in moments.items()
            for phase in self._plan.update.phases[kind]
        ]
        table = np.concatenate(columns, axis=1)
        all_steps, _, phases, frames = table[:, np.lexsort(table[2::-1])]
        passes = np.append(np.arange(0, len(phases), self._depth), len(phases))

        planes = {name: tap.index(all_steps) for name, tap in self._forcing.taps.items()}
        slots = np.empty((len(phases), len(planes), 3), np.int32)
        for column, (name, tap) in enumerate(self._forcing.taps.items()):
            ring = self._rings[tap.source]
            slots[:, column, 0], slots[:, column, 1:] = (
                ring.slot(planes[name]),
                (ring.base, ring.length),
            )
        return Program(
            count,
            lags,
            phases,
            np.array([phase.kind for phase in self._plan.phases])[phases],
            all_steps,
            frames,
            [len(steps) for kind, steps in moments.items() if kind != STEP_KIND],
            passes,
            self._due(planes, passes),
            {name: values(all_steps) for name, values in self._forcing.timed.items()},
            slots,
        )

    def _due(self, planes: Mapping[str, Steps], passes: Steps) -> Steps:
        due = np.empty((len(passes) - 1, len(self._next_plane), 2), np.int64)
        for column, source in enumerate(self._next_plane):
            used = np.array(
                [planes[n] for n, tap in self._forcing.taps.items() if tap.source == source]
            )
            first = max(self._next_plane[source], used.min())
            ends = np.maximum(np.maximum.reduceat(used.max(axis=0), passes[:-1]) + 1, first)
            due[:, column, 0], due[:, column, 1] = np.append(first, ends[:-1]), ends
            self._next_plane[source] = ends[-1]
        return due
