"""Choosing the kernel's tile and its steps per launch, by a model of the time that they take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

from fieldsim.backends.base import Tuning
from fieldsim.backends.stack import Stack
from fieldsim.errors import BadInput
from fieldsim.numerics.cost import operations_per_site
from fieldsim.numerics.plan import Plan

STATIC_SHARED_BYTES = 48 * 1024
MOST_STEPS = 32
# The model's assumptions: the shares of the peak rates that a kernel reaches, and the gap
# between two kernels of a graph.
ARITHMETIC_SHARE, BANDWIDTH_SHARE, LAUNCH_SECONDS = 0.75, 0.85, 3e-6
# How much faster the level-2 cache is than the memory behind it.
CACHE_TO_BUS = 2
_BLOCKS = ((64, 4), (64, 8), (32, 8), (32, 4))
_SITES = (8, 6, 4, 3, 2, 1)
# Registers for addresses and counters, and numbers in flight besides the state.
_SPARE_REGISTERS, _SPARE_NUMBERS = 30, 22


@dataclass(frozen=True)
class Properties:
    processors: int
    clock_hz: float
    bytes_per_second: float
    single_lanes: int
    double_ratio: int
    registers: int = 65536
    threads: int = 2048
    shared_bytes: int = 164 * 1024

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, int], capability: int) -> "Properties":
        # A device may leave its clocks unreported. They only steer this choice, so guess.
        memory_khz = attributes.get("MemoryClockRate") or 1_200_000
        return cls(
            processors=attributes["MultiProcessorCount"],
            clock_hz=1e3 * (attributes.get("ClockRate") or 1_400_000),
            bytes_per_second=2e3
            * memory_khz
            * (attributes.get("GlobalMemoryBusWidth") or 4096)
            / 8,
            single_lanes=64 if capability <= 80 else 128,
            double_ratio=attributes.get("SingleToDoublePrecisionPerfRatio") or 2,
            registers=attributes["MaxRegistersPerMultiprocessor"],
            threads=attributes["MaxThreadsPerMultiProcessor"],
            shared_bytes=attributes["MaxSharedMemoryPerMultiprocessor"],
        )


@dataclass(frozen=True)
class Shape:
    """Blocks of `x` by `y` threads, each with a column of `sites`; `resident` blocks fit on one
    multiprocessor. A launch takes up to `levels` repeats of stages. Arrays past 2³¹ numbers need
    `long_offsets`."""

    x: int
    y: int
    sites: int
    resident: int
    levels: int
    long_offsets: bool = False

    @property
    def macros(self) -> dict[str, int]:
        return {
            "BLOCK_X": self.x,
            "BLOCK_Y": self.y,
            "SITES": self.sites,
            "BLOCKS_PER_SM": self.resident,
            "LONG_OFFSETS": int(self.long_offsets),
        }

    def inner(self, margin: int) -> tuple[int, int]:
        """The rows and columns that a tile yields."""
        return self.y * self.sites - 2 * margin, self.x - 2 * margin

    def tiles(self, rows: int, columns: int, margin: int) -> int:
        inner_rows, inner_columns = self.inner(margin)
        return -(-rows // inner_rows) * -(-columns // inner_columns)


def bytes_per_site(plan: Plan, shape: Shape, levels: int) -> tuple[float, float]:
    """In one launch: what crosses the memory bus, and with the margins, the level-2 cache."""
    inner = math.prod(shape.inner(levels * (plan.reach > 0)))
    forcing, fields, steps = plan.forcing, len(plan.update.fields), levels / plan.levels
    if steps < 1:
        fields += len(plan.update.scratch)
    read = (
        fields + len(forcing.maps) + sum(noise.planes_at_once for noise in forcing.noises.values())
    )
    read += (2 * math.ceil(steps) + 3) * len(forcing.histories)
    with_margins = read * shape.x * shape.y * shape.sites / inner
    return plan.dtype.itemsize * (read + fields), plan.dtype.itemsize * (with_margins + fields)


def seconds_per_launch(
    plan: Plan, gpu: Properties, shape: Shape, stack: Stack, levels: int, operations: float
) -> float:
    margin, rows, columns = levels * (plan.reach > 0), stack.slab.thinnest, stack.columns
    tiles = stack.sheets * shape.tiles(rows, columns, margin)
    lanes = gpu.single_lanes / (gpu.double_ratio if plan.dtype.itemsize == 8 else 1)
    sites = -(-tiles // gpu.processors) * shape.x * shape.y * shape.sites
    steps = levels / plan.levels
    arithmetic = sites * steps * operations / (lanes * gpu.clock_hz * ARITHMETIC_SHARE)
    bus, cache = bytes_per_site(plan, shape, levels)
    traffic = stack.sheets * rows * columns * max(bus, cache / CACHE_TO_BUS)
    memory = traffic / (gpu.bytes_per_second * BANDWIDTH_SHARE)
    # A block loads, computes and stores in turn. Only other blocks can fill its waits.
    at_once = min(shape.resident, -(-tiles // gpu.processors))
    return LAUNCH_SECONDS + max(arithmetic, memory) + min(arithmetic, memory) / at_once


def seconds_per_step(
    plan: Plan, gpu: Properties, shape: Shape, stack: Stack, operations: float
) -> float:
    """Launches end at frames, so the steps between two frames are shared out evenly."""
    interval = min(plan.steps_per_frame) if shape.levels >= plan.levels else 1
    launches = math.ceil(interval * plan.levels / shape.levels)
    levels = min(math.ceil(interval / launches) * plan.levels, shape.levels)
    return seconds_per_launch(plan, gpu, shape, stack, levels, operations) * launches / interval


def candidates(plan: Plan, gpu: Properties, stack: Stack, tuning: Tuning) -> list[Shape]:
    """The shapes that should fit, fastest first, each with its best steps per launch."""
    update, words = plan.update, plan.dtype.itemsize // 4
    blocks = [tuning.block[:2]] if tuning.block else _BLOCKS
    site_counts = tuning.block[2:] if tuning.block and tuning.block[2:] else _SITES
    step_counts = [tuning.steps_per_launch] if tuning.steps_per_launch else range(1, MOST_STEPS + 1)
    step_counts = [1] if update.filters and not tuning.steps_per_launch else step_counts
    level_counts = {steps * plan.levels for steps in step_counts}
    if plan.substeps > 1 and not tuning.steps_per_launch:
        level_counts |= {math.ceil(plan.levels / parts) for parts in range(2, plan.levels + 1)}
    if plan.stencils:
        if tuning.steps_per_launch:
            raise BadInput("on a surface, a launch takes one stage. Leave --steps-per-launch out.")
        level_counts = {1}
    operations, timed = operations_per_site(plan), {}
    for (x, y), sites in product(blocks, site_counts):
        numbers = sites * (len(update.fields) + len(update.scratch)) + _SPARE_NUMBERS
        registers = -(-(words * numbers + _SPARE_REGISTERS) // 8) * 8
        shared = 2 * update.lateral * x * y * sites * plan.dtype.itemsize
        # With one site for each thread there is nothing left to give up.
        if sites == min(site_counts):
            registers = min(registers, 255, gpu.registers // (x * y))
        resident = min(gpu.registers // (registers * x * y), gpu.threads // (x * y), 16)
        resident = min(resident, gpu.shared_bytes // (shared + 1024))
        if registers > 255 or shared > STATIC_SHARED_BYTES or not resident or x * y > 1024:
            continue
        for blocks_at_once in {resident, max(1, resident // 2)}:
            shapes = [Shape(x, y, sites, blocks_at_once, n) for n in sorted(level_counts)]
            times = {
                shape: seconds_per_step(plan, gpu, shape, stack, operations)
                for shape in shapes
                if min(shape.inner(shape.levels * (plan.reach > 0))) > 0
            }
            if times:
                best = min(times, key=times.__getitem__)
                timed[best] = times[best]
    if not timed:
        raise BadInput(
            "no GPU kernel fits this model with that block and those steps per launch. A block "
            "has at most 1024 threads, and its tile must be over twice as wide and tall as the "
            "steps reach. Leave --gpu-block and --steps-per-launch out, or use --backend cpu."
        )
    return sorted(timed, key=timed.__getitem__)
