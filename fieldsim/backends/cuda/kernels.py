"""The compiled kernels of one model, in the fastest shape that keeps its state in registers."""

from collections.abc import Callable
from functools import cache
from typing import Any

from fieldsim.backends.base import kernel_source
from fieldsim.backends.cuda.device import Device
from fieldsim.backends.cuda.shapes import Shape
from fieldsim.errors import Unavailable
from fieldsim.numerics.plan import Plan

LINE = 256
ROWS_PER_THREAD = 8
# A kernel's arguments may take 4 kB in all.
_ROOM_FOR_CONSTANTS = 3900


def constants_room(plan: Plan) -> int:
    return max(1, len(plan.code.constants))


def cuda_source(plan: Plan, shape: Shape) -> str:
    walls_y, walls_x = map(int, plan.run.geometry.walls)
    macros = {"CONSTANTS_ROOM": constants_room(plan), "WALLS_Y": walls_y, "WALLS_X": walls_x}
    return kernel_source("cuda/advance.cu", plan, **macros, **shape.macros)


def without_spills(shapes: list[Shape], local_bytes: Callable[[Shape], int]) -> Shape:
    """The first shape that needs no local memory, or else the one that needs the least.

    After a spill, only shapes with more registers for each site are tried.
    """
    tried: dict[Shape, int] = {}

    def crowding(shape: Shape) -> int:
        return shape.x * shape.y * shape.resident * (shape.sites + 2)

    for shape in shapes:
        if all(crowding(shape) < crowding(other) for other in tried):
            tried[shape] = local_bytes(shape)
            if not tried[shape]:
                break
    return min(tried, key=tried.__getitem__)


class Kernels:
    def __init__(self, device: Device, plan: Plan, shapes: list[Shape]) -> None:
        if constants_room(plan) * plan.dtype.itemsize > _ROOM_FOR_CONSTANTS:
            raise Unavailable("the model has too many coefficients for a GPU. Use --backend cpu.")
        self._device = device
        modules: dict[Shape, Any] = {}

        def local_bytes(shape: Shape) -> int:
            modules[shape] = device.compile(cuda_source(plan, shape))
            return modules[shape].get_function("advance").local_size_bytes

        self.shape = without_spills(shapes, local_bytes)
        self.source = cuda_source(plan, self.shape)
        self._function = cache(modules[self.shape].get_function)

    def advance(self, tiles: int, *arguments: Any) -> None:
        block = (self.shape.x, self.shape.y)
        self._device.launch(self._function("advance"), (tiles,), block, arguments)

    def over(self, name: str, rows: int, columns: int, *arguments: Any, planes: int = 1) -> None:
        """Launch one of the small kernels, with a thread for each of `rows` by `columns`."""
        grid = (rows * -(-columns // LINE), planes)
        self._device.launch(self._function(name), grid, (LINE,), arguments)
