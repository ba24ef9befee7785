"""What a back end is: something that holds one slab of the sheet and follows programs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Rows
from fieldsim.backends.filters import Filtering
from fieldsim.backends.stack import Stack
from fieldsim.equations.numeric import array_function
from fieldsim.errors import BadInput, warn
from fieldsim.geometry.sensors import FrameShare
from fieldsim.geometry.slabs import Slab
from fieldsim.host.cache import assembled
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.program import Program, lay_out_planes
from fieldsim.parallel.communicator import Communicator


@dataclass(frozen=True)
class Tuning:
    """Choices that change the speed, and never a bit of the result. None leaves one open.

    `depth` counts the operations in a pass, `batch` the steps in a program, and `strip` the
    columns that the CPU sweeps at once. `block` and `steps_per_launch` shape the GPU's launches.
    `local_rank` picks the GPU. With `only_planning`, a run too large for it is no error.
    """

    threads: int | None = None
    depth: int | None = None
    batch: int | None = None
    strip: int | None = None
    block: tuple[int, ...] | None = None
    steps_per_launch: int | None = None
    local_rank: int = 0
    only_planning: bool = False

    @classmethod
    def asked(
        cls, threads: int | None, block: Sequence[int] | None, steps_per_launch: int | None
    ) -> "Tuning":
        """What a user may choose, checked."""
        for name, value in (("threads", threads), ("steps per launch", steps_per_launch)):
            if value is not None and not 1 <= value <= 4096:
                raise BadInput(f"{name} must be from 1 to 4096, not {value}.")
        if block is not None and (len(block) not in (2, 3) or min(block) < 1):
            raise BadInput("a GPU block is its threads in x and y, and perhaps the sites of each.")
        shape = tuple(block) if block else None
        return cls(threads=threads, block=shape, steps_per_launch=steps_per_launch)

    def warn_if_unused(self, backend: str) -> None:
        if backend != "cuda" and (self.block or self.steps_per_launch):
            warn(f"--gpu-block and --steps-per-launch do nothing on the {backend} back end.")
        if backend != "cpu" and (self.threads or 1) > 1:
            warn(f"--threads does nothing on the {backend} back end.")


@dataclass(frozen=True)
class Outcome:
    """A program's frames, by recording, and the fields that it left with non-finite values.
    Those are not looked for in an ensemble, which goes on regardless."""

    frames: list[FrameShare]
    not_finite: list[str]


class Backend(ABC):
    """Creating one checks that it can run, and compiles. `allocate` then takes the memory."""

    name: ClassVar[str]
    # The site-steps in a batch of a few tenths of a second, and its most steps and frame bytes.
    batch_work: float
    longest_batch = 16384
    batch_bytes = 2**24

    def __init__(self, plan: Plan, stack: Stack, tuning: Tuning, depth: int) -> None:
        self.plan, self.stack, self.tuning, self.update = plan, stack, tuning, plan.update
        self.slab, self.columns = stack.slab, stack.columns
        # A filter needs the whole sheet to be at one level.
        self.depth, self.halo = 1 if plan.update.filters else depth, 0
        if plan.reach and not self.slab.is_whole:
            self.depth = min(self.depth, self.slab.thinnest // plan.reach)
            self.halo = self.depth * plan.reach
        self.own = slice(self.halo, self.halo + stack.rows)
        self.height = stack.rows + 2 * self.halo
        self.rings = lay_out_planes(self.plan.forcing, self.depth)
        self.slot_count = sum(ring.length for ring in self.rings.values())
        self.filters = [
            Filtering.of(
                (self.rings[each.source].base, self.rings[each.name].base),
                weights,
                plan.run.geometry,
                self.slab,
                self.halo,
            )
            for each, weights in zip(self.update.filters, plan.filter_weights, strict=True)
        ]

    @property
    def exchanges(self) -> bool:
        """Whether a pass may need rows of other ranks."""
        return bool(self.halo or (self.filters and not self.slab.is_whole))

    def stencil_tables(self, pitch: int) -> tuple[NDArray, NDArray]:
        """On a surface: the offsets and the weights, as [lateral field, row, neighbour, column]."""
        if not (stencils := self.plan.stencils.values()):
            return np.zeros(1, np.int32), np.zeros(1, self.plan.dtype)
        offsets = np.array([each.offsets(pitch) for each in stencils])
        return offsets, np.array([each.weights for each in stencils], self.plan.dtype)

    def filters_of(self, program: Program, pass_index: int) -> range:
        return self.plan.phases[program.phases[program.passes[pass_index]]].filters

    @property
    def stored_rows(self) -> Rows:
        """The sheet's rows that are held, halos included, not yet wrapped round the torus."""
        if self.plan.run.ensemble:
            return np.arange(self.stack.members * self.plan.run.geometry.rows)
        return np.arange(self.slab.top - self.halo, self.slab.bottom + self.halo)

    @property
    @abstractmethod
    def description(self) -> str: ...

    @property
    @abstractmethod
    def host_bytes(self) -> int: ...

    @property
    def device_bytes(self) -> int:
        return 0

    @abstractmethod
    def allocate(self) -> None: ...

    def put(self, where: str | int, values: NDArray) -> None:
        """Set a field, by name, or a plane, by slot, on all stored rows."""
        self._put(where, self.stack.packed(values))

    def get(self, where: str | int) -> NDArray:
        """A field or a plane on the slab's own rows."""
        return self.stack.unpacked(self._get(where))

    @abstractmethod
    def _put(self, where: str | int, values: NDArray) -> None: ...

    @abstractmethod
    def _get(self, where: str | int) -> NDArray: ...

    @abstractmethod
    def advance(self, program: Program, communicator: Communicator) -> Callable[[], Outcome]:
        """Start a program. Its outcome must be fetched before the second after it is started."""

    def recent_history(self, step: int) -> list[int]:
        """The slots that the pass before `step` may have written, which a halo must catch up on."""
        planes = range(step - self.depth, step + bool(self.filters))
        return [self.rings[name].slot(plane) for name in self.update.histories for plane in planes]

    def swap_halos(self, arrays: list[NDArray], communicator: Communicator) -> Callable[[], None]:
        """Start to refresh the halos of host arrays whose first axis is the stored rows."""
        halo, rows = self.halo, self.slab.rows
        if not halo:
            return lambda: None
        up, down = (
            np.concatenate([array[top : top + halo].ravel() for array in arrays])
            for top in (halo, rows)
        )
        from_above, from_below = np.empty_like(up), np.empty_like(down)
        wait = communicator.swap(up, down, from_above, from_below)

        def finish() -> None:
            wait()
            ends = np.cumsum([array[:halo].size for array in arrays])
            for top, received in ((0, from_above), (halo + rows, from_below)):
                for array, part in zip(arrays, np.split(received, ends[:-1]), strict=True):
                    array[top : top + halo] = part.reshape(array[:halo].shape)

        return finish

    def sums_shapes(self, program: Program) -> list[tuple[int, int, int, int]]:
        """For each recording, [frame, variable, row, sum]."""
        recordings = zip(program.frame_counts, self.plan.run.recordings, strict=True)
        return [
            (frames, len(each.variables), self.stack.rows, self.columns // each.sensor.size)
            for frames, each in recordings
        ]

    @property
    def frame_slab(self) -> Slab:
        """The rows of the sums, as a sensor must see them."""
        return Slab(self.stack.rows) if self.slab.is_whole else self.slab

    def outcome(self, shares: list[FrameShare], not_finite: list[str]) -> Outcome:
        if self.stack.in_lanes:
            means = [self.stack.unpacked(share.means) for share in shares]
            shares = [FrameShare(each[:, :, :0], each, each[:, :, :0]) for each in means]
        return Outcome(shares, not_finite)

    def coefficients(self, program: Program) -> dict[str, NDArray]:
        """The generated code's `constants`, and its `timed` for each operation. The members'
        `own_constants` and `own_timed` have a last axis more."""
        code, dtype, operations = self.plan.code, self.plan.dtype, len(program.kinds)
        constants = self.plan.constants(program.lags)
        values: dict[str, Any] = {name: np.float64(value) for name, value in constants.items()}
        values |= {name: timed.reshape(operations, -1) for name, timed in program.timed.items()}

        def table(formulas: tuple, rows: int, members: int) -> NDArray:
            result = np.empty((rows, len(formulas), members), dtype)
            with np.errstate(all="ignore"):
                for column, numbers in enumerate(array_function(formulas)(values)):
                    result[:, column] = numbers
            return result

        members, padded = self.stack.members, self.stack.padded
        return {
            "constants": table(code.constants, 1, 1).ravel(),
            "timed": table(code.timed, operations, 1),
            "own_constants": padded(table(code.own_constants, 1, members)),
            "own_timed": padded(table(code.own_timed, operations, members)),
        }


def kernel_source(main_file: str, plan: Plan, **macros: int) -> str:
    macros["DOUBLE"] = int(plan.dtype.itemsize == 8)
    macros["NEIGHBOURS"] = max((each.terms for each in plan.stencils.values()), default=0)
    macros["IN_LANES"] = int(Stack.of(plan.run, plan.run.geometry.slab()).in_lanes)
    return assembled(main_file, plan.code.source, **macros)
