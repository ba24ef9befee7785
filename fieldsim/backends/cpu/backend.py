"""The CPU back end: memory and arguments for kernels/cpu/advance.c."""

import ctypes
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fieldsim.backends.base import Backend, Outcome, Tuning, kernel_source
from fieldsim.backends.cpu import job
from fieldsim.backends.filters import Filtering
from fieldsim.backends.stack import Stack
from fieldsim.geometry.mixing import Mixing
from fieldsim.geometry.sensors import FrameShare, TileMeans
from fieldsim.geometry.slabs import Slab
from fieldsim.host.compiler import find_compiler
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.program import Program
from fieldsim.numerics.update import STEP_KIND
from fieldsim.parallel.communicator import Communicator

# The levels in a pass. Sub-steps touch few fields, so more of them fit in the cache; and several
# rows at once stay in the first cache from one sub-step to the next.
DEPTH, SUBSTEPPED_DEPTH, SUBSTEPPED_ROWS = 12, 24, 4
# The best measured: on a Xeon, with its slow last cache, and on an EPYC with AVX2.
STRIP_BYTES_AVX512, STRIP_BYTES = 2048, 8192
# Cores can differ in speed. With several bands for each, the faster ones take more. But each band
# smooths its own margins of a filter.
BANDS_PER_THREAD = 4
# Fewer sites than this do not repay the wait for another thread.
SITES_PER_THREAD = 2048
_FILTERED_ROWS = 8
_CACHE_LINE, _PAGE = 64, 4096
_POINTER, _INTEGER = ctypes.c_void_p, ctypes.c_int64
_STAGGER = -13 * _CACHE_LINE


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, plan: Plan, slab: Slab, tuning: Tuning) -> None:
        stack = Stack.of(plan.run, slab)
        reach, slab, columns = plan.reach, stack.slab, stack.columns
        self._threads = tuning.threads or 1
        if tuning.depth is None:
            sites = stack.sheets * slab.thinnest * columns
            self._threads = max(1, min(self._threads, sites // SITES_PER_THREAD))
        # Threads take whole sheets, if there are enough of those.
        sharers = math.ceil(self._threads / stack.sheets)
        self.batch_work = 2.5e8 * self._threads
        depth = max(3, SUBSTEPPED_DEPTH // plan.levels)
        depth = tuning.depth or (depth if plan.substeps > 1 else DEPTH // max(1, reach))
        depth = 1 if plan.update.filters else depth
        # A band loses a row at each end with every level, which limits the depth of thin ones.
        fitting = slab.thinnest // (2 * reach * sharers) if reach else depth
        self._level_by_level = (
            slab.is_whole and fitting < depth and (sharers == 1 or slab.rows < 4 * reach)
        )
        if not self._level_by_level:
            depth = max(1, min(depth, fitting))
        super().__init__(plan, stack, tuning, depth)

        self._compiler = find_compiler()
        self._library = self._compiler.load(kernel_source("cpu/advance.c", plan))
        assert self._library.fieldsim_job_size() == ctypes.sizeof(job.Job)
        self._library.fieldsim_advance.argtypes = [_POINTER, _INTEGER, _INTEGER]
        self._library.fieldsim_tile_means.argtypes = [_POINTER, *[_INTEGER] * 6, _POINTER, _POINTER]
        self._library.fieldsim_instructions.restype = ctypes.c_char_p
        self.lanes: int = self._library.fieldsim_lanes()
        self.instructions: str = self._library.fieldsim_instructions().decode()

        self._vectors = -(-columns // self.lanes)
        self._stride = (self._vectors + 2) * self.lanes
        self._locals = (*self.update.fields[self.update.lateral :], *self.update.scratch)
        self._outputs = max(len(recording.variables) for recording in plan.run.recordings)
        levels = self.depth * reach
        strip_bytes = STRIP_BYTES_AVX512 if self.instructions == "AVX-512" else STRIP_BYTES
        wanted = tuning.strip or strip_bytes // plan.dtype.itemsize
        self._strips = max(1, self._vectors // max(1, wanted // self.lanes, 2 * levels - 2))
        if plan.stencils:
            self._strips = 1  # A neighbour may lie anywhere in its row.
        if self._level_by_level:
            self._strips, sharers, levels = 1, 1, 0
        bands_each = 1 if self.filters else BANDS_PER_THREAD
        self._bands, self._wedges = (
            job.on_each_sheet(regions, stack.sheets)
            for regions in job.regions(slab.rows, self.halo, levels, sharers, bands_each)
        )
        self._threads = min(self._threads, max(1, len(self._bands)))

    @property
    def description(self) -> str:
        return f"cpu ({self.instructions}, {self._threads} thread{'s' * (self._threads > 1)})"

    @property
    def host_bytes(self) -> int:
        rows = len(self._locals) + 2 * self.update.lateral + self.slot_count
        if self._strips > 1:
            frames = sum(self.depth // (1 + interval) + 1 for interval in self.plan.steps_per_frame)
            rows += frames * self._outputs
        return rows * self.height * self._stride * self.plan.dtype.itemsize

    def allocate(self) -> None:
        height, stride = self.height, self._stride
        self._parity = 0
        self._local = self._zeros(height, self._vectors * len(self._locals), self.lanes)
        lateral, self._lateral = self._staggered(2, height, self.update.lateral, stride)
        planes, self._planes = self._staggered(self.slot_count, height, stride)
        self._observed = self._zeros(0)
        noises = [self._noise(name) for name in self.plan.forcing.noises]
        self._gathered = [
            self._zeros(0 if self.slab.is_whole else len(each.rows), stride)
            for each in self.filters
        ]
        filters = list(map(self._filter, self.filters, self._gathered))
        # As kernels/cpu/noise.h and filter.h lay out their rows.
        margins = [
            4 * (n.columns + 2 * n.reach_x + 4 * self.lanes) + (2 * n.reach_y + 1) * stride
            for n in noises
        ]
        margins += [2 * f.reach_x + (2 * f.reach_y + 2 + _FILTERED_ROWS) * stride for f in filters]
        margins += [(height + 2 * n.reach_y + 4) * stride for n in noises if n.mixing.terms]
        neighbours, weights = self.stencil_tables(self.update.lateral * stride)
        workspace = math.ceil(max([(self._outputs + 1) * stride, *margins]) / 64 + 1) * 64
        self._job = job.Job().fill(
            rows=self.slab.rows,
            halo=self.halo,
            columns=self.columns,
            first_row=self.slab.top,
            sheet_rows=self.slab.sheet_rows,
            wraps=self.slab.is_whole,
            walls_y=self.plan.run.geometry.walls[0],
            walls_x=self.plan.run.geometry.walls[1],
            filters=job.array_of(job.Filter, filters),
            stride=stride,
            plane_size=planes.shape[1],
            parity_size=lateral.shape[1],
            strips=self._strips,
            level_by_level=self._level_by_level,
            substeps=self.plan.substeps,
            rows_at_once=SUBSTEPPED_ROWS if self.plan.substeps > 1 else 1,
            local=self._local,
            lateral=lateral,
            planes=planes,
            noise_count=len(noises),
            noises=job.array_of(job.Noise, noises),
            regions=np.concatenate([self._bands, self._wedges]),
            region_count=len(self._bands) + len(self._wedges),
            sheets=self.stack.sheets,
            places=self.stack.places,
            seeds=self.stack.padded(self.plan.run.seeds),
            second_phase=len(self._bands),
            threads=self._threads,
            neighbours=neighbours,
            neighbour_weights=weights,
            workspace_size=workspace,
            workspace=self._zeros(self._threads, workspace),
        )

    def _put(self, where: str | int, values: NDArray) -> None:
        view = self._view(where)
        padded = np.empty((self.height, self._vectors * self.lanes), self.plan.dtype)
        padded[:, : self.columns] = values
        padded[:, self.columns :] = padded[:, :1]
        view[:] = padded.reshape(view.shape)
        if isinstance(where, str) and where not in self._locals:
            self._mirror_edges(self.update.fields.index(where), padded)

    def _get(self, where: str | int) -> NDArray:
        return self._view(where)[self.own].reshape(self.stack.rows, -1)[:, : self.columns]

    def advance(self, program: Program, communicator: Communicator) -> Callable[[], Outcome]:
        sensors = [recording.sensor for recording in self.plan.run.recordings]
        sums = [np.empty(shape, self.plan.dtype) for shape in self.sums_shapes(program)]
        ranges = [(self.plan.levels_of(phase), phase.filters) for phase in self.plan.phases]
        spans = np.array([[a.start, len(a), b.start, len(b)] for a, b in ranges])[program.phases]
        flips = spans[:, 1]
        parities = (self._parity + np.cumsum(flips) - flips) % 2
        outputs = [
            job.Recording().fill(tile=sensor.size, sums=array)
            for sensor, array in zip(sensors, sums, strict=True)
        ]
        self._job.fill(
            **self.coefficients(program),
            slots=program.slots,
            operations=np.column_stack([program.kinds, program.frames, parities, spans]),
            passes=program.passes,
            due=program.due,
            recordings=job.array_of(job.Recording, outputs),
            observed=self._room_to_observe(program),
        )
        tasks, passes = self._job.region_count, len(program.passes) - 1
        if self.exchanges:
            for index, operation in enumerate(program.passes[:-1]):
                for position in self.filters_of(program, index):
                    each = self.filters[position]
                    rows = each.gathered(self._get(each.source), self.slab, communicator)
                    self._gathered[position][:, : self.columns] = rows
                arrays = [self._local, self._lateral[parities[operation]]]
                arrays += [self._planes[s] for s in self.recent_history(program.steps[operation])]
                finish = self.swap_halos(arrays, communicator)
                self._run(index * tasks, index * tasks + len(self._bands))
                finish()
                self._run(index * tasks + len(self._bands), (index + 1) * tasks)
        else:
            self._run(0, passes * tasks)
        self._parity = int(self._parity + flips.sum()) % 2
        outcome = self.outcome(list(map(self._share, sensors, sums)), self._not_finite())
        return lambda: outcome

    def _run(self, first_task: int, end_task: int) -> None:
        self._library.fieldsim_advance(ctypes.addressof(self._job), first_task, end_task)

    def _share(self, sensor: TileMeans, sums: NDArray) -> FrameShare:
        """As `TileMeans.share`, in a fraction of the time for which the threads must wait."""
        if sensor.size == 1:
            return sensor.share(sums, self.frame_slab)
        begin, end = sensor.whole_rows(self.frame_slab)
        frames, variables, rows, tiles = sums.shape
        count, totals = (end - begin) // sensor.size, np.empty(tiles)
        means = np.empty((frames, variables, count, tiles), sums.dtype)
        sizes = frames * variables, rows, tiles, begin, count, sensor.size
        self._library.fieldsim_tile_means(
            sums.ctypes.data, *sizes, totals.ctypes.data, means.ctypes.data
        )
        return FrameShare(sums[:, :, :begin].copy(), means, sums[:, :, end:].copy())

    def _not_finite(self) -> list[str]:
        everything = (self._local[self.own], self._lateral[self._parity, self.own])
        if self.plan.run.ensemble or all(np.isfinite(array).all() for array in everything):
            return []
        return [name for name in self.update.fields if not np.isfinite(self._get(name)).all()]

    def _room_to_observe(self, program: Program) -> NDArray:
        if self._strips > 1:
            frames = np.add.reduceat(program.kinds != STEP_KIND, program.passes[:-1]).max()
            if len(self._observed) < frames:
                self._observed = self._zeros(frames, self.stack.rows, self._outputs, self._stride)
        return self._observed

    def _view(self, where: str | int) -> NDArray:
        if not isinstance(where, str):
            return self._planes[where, :, self.lanes : -self.lanes]
        if where in self._locals:
            index, quiet = self._locals.index(where), len(self._locals) - self.update.busy
            quiet_part, busy_part = np.split(self._local, [self._vectors * quiet], axis=1)
            if index < quiet:
                return quiet_part[:, index::quiet]
            return busy_part[:, index - quiet :: self.update.busy]
        field = self.update.fields.index(where)
        return self._lateral[self._parity, :, field, self.lanes : -self.lanes]

    def _mirror_edges(self, field: int, values: NDArray) -> None:
        """Fill the ghost sites before the first column and after the last."""
        rows = self._lateral[self._parity, :, field]
        before, after = self.plan.run.geometry.folded(np.array([-1, self.columns]), 1)
        rows[:, self.lanes - 1] = values[:, before]
        rows[:, self.lanes + self.columns] = values[:, after]

    def _filter(self, each: Filtering, gathered: NDArray) -> job.Filter:
        filled = job.Filter().fill(
            source=each.source,
            target=each.target,
            reach_y=each.reach_y,
            reach_x=each.reach_x,
            rows=each.rows,
            columns=each.columns,
            gathered=gathered,
            mixing=self._mixing(each.mixing),
        )
        if each.taps:
            along_y, along_x = (taps.astype(self.plan.dtype) for taps in each.taps)
            filled.fill(taps_y=along_y, taps_x=along_x)
        return filled

    def _noise(self, name: str) -> job.Noise:
        noise, ring = self.plan.forcing.noises[name], self.rings[name]
        return job.Noise().fill(
            stream=noise.stream,
            base=ring.base,
            length=ring.length,
            rows=noise.torus.rows,
            columns=noise.torus.columns,
            reach_y=noise.reach_y,
            mixing=self._mixing(noise.mixing),
            reach_x=len(noise.taps_x) - 1,
            taps_y=noise.taps_y.astype(self.plan.dtype),
            taps_x=noise.taps_x.astype(self.plan.dtype),
        )

    def _mixing(self, mixing: Mixing | None) -> job.Mixing:
        if mixing is None:
            return job.Mixing()
        return job.Mixing().fill(
            terms=mixing.terms,
            centred=mixing.centred,
            offsets=mixing.offsets(self._stride),
            weights=mixing.weights.astype(self.plan.dtype),
        )

    def _staggered(self, count: int, *shape: int) -> tuple[NDArray, NDArray]:
        """Arrays that are read side by side, with and without the gaps between them. A whole
        number of pages apart, they would compete for the same few sets of the cache."""
        size, itemsize = math.prod(shape), self.plan.dtype.itemsize
        gap = (_STAGGER - size * itemsize) % _PAGE // itemsize if size * itemsize > _PAGE else 0
        spaced = self._zeros(count, size + gap)
        return spaced, spaced[:, :size].reshape(count, *shape)

    def _zeros(self, *shape: int) -> NDArray:
        size = math.prod(shape) * self.plan.dtype.itemsize
        raw = np.zeros(size + _CACHE_LINE, np.uint8)
        start = -raw.ctypes.data % _CACHE_LINE
        return raw[start : start + size].view(self.plan.dtype).reshape(shape)
