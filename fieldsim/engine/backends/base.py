"""What a back end is: something that holds one block of the sheet and follows programs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from fieldsim.engine.plan import Plan
from fieldsim.engine.program import Program, lay_out_planes
from fieldsim.engine.split import Block
from fieldsim.engine.team import Team
from fieldsim.engine.tiles import Tiles
from fieldsim.equations.numeric import ArrayFunction, array_function
from fieldsim.errors import BadInput
from fieldsim.runfile.sheet import Rows


class Unavailable(BadInput):
    """This machine cannot run the back end. The message says why, and what to do."""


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


@dataclass(frozen=True)
class Outcome:
    """A program's frames, by recording, and the fields that it left with non-finite values."""

    tiles: list[Tiles]
    not_finite: list[str]


class Backend(ABC):
    """Creating one checks that it can run, and compiles. `allocate` then takes the memory."""

    name: ClassVar[str]
    # The site-steps in a batch of a few tenths of a second, and its most steps and frame bytes.
    batch_work: float
    longest_batch = 16384
    batch_bytes = 2**24

    def __init__(self, plan: Plan, block: Block, tuning: Tuning, depth: int) -> None:
        self.plan, self.block, self.tuning = plan, block, tuning
        self.update, self.columns = plan.update, plan.run.grid.columns
        self.depth, self.halo = depth, 0
        if self.update.reach and not block.is_whole:
            self.depth = min(self.depth, block.thinnest // self.update.reach)
            self.halo = self.depth * self.update.reach
        self.own = slice(self.halo, self.halo + block.rows)
        self.height = block.rows + 2 * self.halo
        self.rings = lay_out_planes(self.update.sampler, self.depth)
        self.slot_count = sum(ring.length for ring in self.rings.values())

    @property
    def stored_rows(self) -> Rows:
        """The sheet's rows that are held, halos included, not yet wrapped round the torus."""
        return np.arange(self.block.top - self.halo, self.block.bottom + self.halo)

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

    @abstractmethod
    def put(self, where: str | int, values: NDArray) -> None:
        """Set a field, by name, or a plane, by slot, on all stored rows."""

    @abstractmethod
    def get(self, where: str | int) -> NDArray:
        """A field or a plane on the block's own rows."""

    @abstractmethod
    def advance(self, program: Program, team: Team) -> Callable[[], Outcome]:
        """Start a program. Its outcome must be fetched before the second after it is started."""

    def recent_history(self, step: int) -> list[int]:
        """The slots that the pass before `step` may have written, which a halo must catch up on."""
        planes = range(step - self.depth, step)
        return [self.rings[name].slot(plane) for name in self.update.histories for plane in planes]

    def swap_halos(self, arrays: list[NDArray], team: Team) -> Callable[[], None]:
        """Start to refresh the halos of host arrays whose first axis is the stored rows."""
        halo, rows = self.halo, self.block.rows
        up, down = (
            np.concatenate([array[top : top + halo].ravel() for array in arrays])
            for top in (halo, rows)
        )
        from_above, from_below = np.empty_like(up), np.empty_like(down)
        wait = team.swap(up, down, from_above, from_below)

        def finish() -> None:
            wait()
            ends = np.cumsum([array[:halo].size for array in arrays])
            for top, received in ((0, from_above), (halo + rows, from_below)):
                for array, part in zip(arrays, np.split(received, ends[:-1]), strict=True):
                    array[top : top + halo] = part.reshape(array[:halo].shape)

        return finish

    def sums_shapes(self, program: Program) -> list[tuple[int, int, int, int]]:
        return [
            (frames, len(each.variables), self.block.rows, self.columns // each.tile)
            for frames, each in zip(program.frame_counts, self.plan.run.recordings, strict=True)
        ]

    def coefficients(self, program: Program) -> tuple[NDArray, NDArray]:
        """The generated code's C(i), and its T(i) for each operation."""
        values = {name: np.float64(v) for name, v in self.plan.constants(program.lag).items()}
        constant, timed = self._coefficient_functions
        table = np.empty((len(program.kinds), len(self.plan.code.timed)), self.plan.dtype)
        with np.errstate(all="ignore"):
            for column, each in enumerate(timed({**values, **program.timed})):
                table[:, column] = each
            return np.array(constant(values)).astype(self.plan.dtype), table

    @cached_property
    def _coefficient_functions(self) -> tuple[ArrayFunction, ArrayFunction]:
        return array_function(self.plan.code.constants), array_function(self.plan.code.timed)
