"""The CUDA back end: memory and launches for kernels/cuda/advance.cu."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldsim.backends.base import Backend, Outcome, Tuning
from fieldsim.backends.cuda.buffers import Buffers
from fieldsim.backends.cuda.device import Device
from fieldsim.backends.cuda.kernels import LINE, ROWS_PER_THREAD, Kernels, constants_room
from fieldsim.backends.cuda.launches import Cutting, Launch
from fieldsim.backends.cuda.shapes import Shape, candidates
from fieldsim.backends.stack import Stack
from fieldsim.errors import Unavailable
from fieldsim.geometry.mixing import Mixing
from fieldsim.geometry.sensors import FrameShare
from fieldsim.geometry.slabs import Slab
from fieldsim.host.resources import format_bytes
from fieldsim.numerics.noise import NoiseField
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.program import Program
from fieldsim.parallel.communicator import Communicator

# The operations in a pass of the whole torus, and the rows in a halo.
DEPTH, HALO_ROWS = 36, 36
LONGEST_SHORT_OFFSET = 2**31 - 1
_MOST_REPLAYS = 12
# Noise planes are made several at a launch, up to this many sites.
_NOISE_SITES = 2**23


class _Replay(NamedTuple):
    """The graphs of a batch, and the parity after them. With halos, `interiors[p]` runs during the
    exchange of pass p, between `others[p]` and `others[p + 1]`. Without, there is one other."""

    others: list[Any]
    interiors: list[Any]
    parity: int


class CudaBackend(Backend):
    name = "cuda"
    batch_work = 4e9
    longest_batch = 4096
    batch_bytes = 2**26

    def __init__(self, plan: Plan, slab: Slab, tuning: Tuning, shape: Shape | None = None) -> None:
        self.device = Device(tuning.local_rank)
        depth = DEPTH
        if plan.reach and not slab.is_whole:
            # A slab must keep an interior, to be stepped while its halos travel.
            depth = max(1, min(HALO_ROWS, slab.thinnest // 6) // plan.reach)
        # Passes that hold whole frames need no short launches.
        period = min(plan.steps_per_frame) + 1
        if period <= depth:
            depth -= depth % period
        super().__init__(plan, Stack.of(plan.run, slab), tuning, tuning.depth or depth)
        self._fields = (*self.update.fields, *self.update.scratch)
        self._sheet_height = self.height // self.stack.sheets
        self._planes_at_once = max(1, min(_NOISE_SITES // (self.height * self.columns), 8))
        with self.device.current():
            if self.device_bytes > (free := self.device.free_bytes()) and not tuning.only_planning:
                raise Unavailable(
                    f"the run needs {format_bytes(self.device_bytes)} on the GPU, and the "
                    f"{self.device.name} has {format_bytes(free)} free. Use more GPUs as MPI "
                    "ranks, float32, a smaller grid, or --backend cpu."
                )
            largest = max(len(self._fields), self.slot_count) * self.height * self.columns
            shapes = [
                replace(candidate, long_offsets=largest > LONGEST_SHORT_OFFSET)
                for candidate in candidates(plan, self.device.properties, self.stack, tuning)
            ]
            self.kernels = Kernels(self.device, plan, [shape] if shape else shapes)

    @property
    def description(self) -> str:
        shape, levels = self.kernels.shape, self.plan.levels
        pace = f"{shape.levels // levels} steps per launch"
        if shape.levels < levels:
            pace = f"{math.ceil(levels / shape.levels)} launches per step"
        return (
            f"cuda ({self.device.name}, device {self.device.index}, blocks of "
            f"{shape.x}x{shape.y}x{shape.sites}, {pace})"
        )

    @property
    def host_bytes(self) -> int:
        return 2 * self.batch_bytes + 2 * self._halo_size * self.plan.dtype.itemsize

    @property
    def device_bytes(self) -> int:
        layers = 2 * len(self._fields) + self.slot_count + self._outputs
        sites = layers * self.height * self.columns + 2 * self._noise_size + 2 * self._halo_size
        recordings = self.plan.run.recordings
        frame = sum(
            len(recording.variables) * self.height * self.columns // recording.sensor.size
            for recording in recordings
        )
        itemsize = self.plan.dtype.itemsize
        return sites * itemsize + 3 * (self.batch_bytes + frame * itemsize)

    def allocate(self) -> None:
        dtype, sites = self.plan.dtype, self.height * self.columns
        self._parity = self._turn = 0
        self._replays: dict[Hashable, _Replay] = {}
        self._buffers = buffers = Buffers(self.device)
        with self.device.current():
            self._state = [self.device.zeros(len(self._fields) * sites, dtype) for _ in range(2)]
            self._planes = self.device.zeros(self.slot_count * sites, dtype)
            self._layer = self.device.zeros(self._outputs * sites, dtype)
            self._rough = [self.device.zeros(self._noise_size, dtype) for _ in range(2)]
            self._flags = self.device.zeros(len(self.update.fields), np.int32)
            self._halos = [self.device.zeros(self._halo_size, dtype) for _ in ("out", "in")]
            buffers.on_device("recent", 1, np.int32)
            buffers.send("seeds", 0, self.stack.padded(self.plan.run.seeds))
            neighbours, weights = self.stencil_tables(len(self._fields) * self.columns)
            buffers.send("neighbours", 0, neighbours)
            buffers.send("weights", 0, weights)
            for name, noise in self.plan.forcing.noises.items():
                self._send_mixing(name, noise.mixing, self.columns)
                buffers.send(f"{name}.x", 0, noise.taps_x.astype(dtype))
                buffers.send(f"{name}.y", 0, noise.taps_y.astype(dtype))
            for index, each in enumerate(self.filters):
                buffers.send(f"seen.{index}", 0, np.append(each.rows, each.columns))
                for axis, taps in zip("yx", each.taps or (), strict=False):
                    buffers.send(f"taps.{index}.{axis}", 0, taps.astype(dtype))
                gathered = 0 if self.slab.is_whole else len(each.rows) * self.columns
                buffers.on_device(f"gathered.{index}", gathered, dtype)
                pitch = self.columns * (self.slot_count if self.slab.is_whole else 1)
                self._send_mixing(f"filter.{index}", each.mixing, pitch)

    def _send_mixing(self, name: str, mixing: Mixing | None, pitch: int) -> None:
        if mixing:
            self._buffers.send(f"{name}.offsets", 0, mixing.offsets(pitch))
            self._buffers.send(f"{name}.weights", 0, mixing.weights.astype(self.plan.dtype))

    def _mixing(self, name: str, mixing: Mixing) -> tuple:
        """As a kernel's arguments."""
        tables = self._buffers[f"{name}.offsets"], self._buffers[f"{name}.weights"]
        return self.slab.top - self.halo, self.slab.sheet_rows, *tables, mixing.terms, mixing.reach

    def _put(self, where: str | int, values: NDArray) -> None:
        host = np.ascontiguousarray(
            np.broadcast_to(values, (self.height, self.columns)), self.plan.dtype
        )
        with self.device.current():
            self.device.upload(host, self._layer, self.device.work)
            self._move_layer(where, unpack=1)
            self.device.finish()

    def _get(self, where: str | int) -> NDArray:
        host = np.empty((self.height, self.columns), self.plan.dtype)
        with self.device.current():
            self._move_layer(where, unpack=0)
            self.device.download(self._layer, host, self.device.work)
            self.device.finish()
        return host[self.own]

    def advance(self, program: Program, communicator: Communicator) -> Callable[[], Outcome]:
        self._turn ^= 1
        with self.device.current():
            replay = self._replay_of(program, self._send_tables(program))
            self.device.replay(replay.others[0])
            for index, interior in enumerate(replay.interiors):
                self._gather(self.filters_of(program, index), communicator)
                self.device.wait(self.device.transfer, self.device.work)
                self.device.replay(interior)
                if self.halo:
                    self._exchange(communicator)
                self.device.replay(replay.others[index + 1])
            self._parity = replay.parity
            return self._fetch(program)

    @property
    def _outputs(self) -> int:
        return max(len(recording.variables) for recording in self.plan.run.recordings)

    @property
    def _noise_size(self) -> int:
        sheets, sizes = self.stack.sheets, [0]
        for noise in self.plan.forcing.noises.values():
            rows, columns = (
                self.height + 2 * sheets * (noise.reach_y + 1),
                self._period_of(noise)[1],
            )
            sizes.append(self._planes_at_once * rows * columns)
        return max(sizes + [sheets * len(each.rows) * self.columns for each in self.filters])

    def _period_of(self, noise: NoiseField) -> tuple[int, int]:
        return (self.height, self.columns) if self.stack.in_lanes else noise.torus.shape

    @property
    def _halo_layers(self) -> int:
        return len(self._fields if self.filters else self.update.fields) + len(
            self.recent_history(0)
        )

    @property
    def _halo_size(self) -> int:
        return 2 * self.halo * self._halo_layers * self.columns

    def _move_layer(self, where: str | int, unpack: int) -> None:
        array, layers, layer = self._planes, self.slot_count, where
        if isinstance(where, str):
            fields = self._fields
            array, layers, layer = self._state[self._parity], len(fields), fields.index(where)
        arguments = (array, layers, layer, self.columns, unpack, self._layer)
        self.kernels.over("move_layer", self.height, self.columns, *arguments)

    def _send_tables(self, program: Program) -> NDArray:
        """Returns the constants, as the struct that the kernels take by value."""
        tables = self.coefficients(program)
        tables["slots"], tables["due"] = program.slots, program.due
        values = tables.pop("constants")
        if self.halo and self.update.histories:
            firsts = program.steps[program.passes[:-1]].tolist()
            tables["recent"] = np.array([self.recent_history(step) for step in firsts], np.int32)
        for name, table in tables.items():
            self._buffers.send(name, self._turn, table)
        for kind, shape in enumerate(self.sums_shapes(program)):
            self._buffers.on_device(("sums", kind), math.prod(shape), self.plan.dtype)
        constants = np.zeros(1, [("values", self.plan.dtype, (constants_room(self.plan),))])
        constants["values"][0, : len(values)] = values
        return constants

    def _replay_of(self, program: Program, constants: NDArray) -> _Replay:
        """Batches differ mostly through the tables, so their launches are captured once."""
        most_due = tuple(np.diff(program.due).max(axis=0).ravel().tolist())
        key = program.phases.tobytes(), most_due, program.lags, self._parity
        if (key, self._buffers.generation) not in self._replays:
            if len(self._replays) >= _MOST_REPLAYS:
                self.device.finish()
                self._replays.clear()
            replay = self._captured(program, constants, most_due)
            self._replays[key, self._buffers.generation] = replay
        return self._replays[key, self._buffers.generation]

    def _captured(self, program: Program, constants: NDArray, most_due: tuple[int, ...]) -> _Replay:
        kinds, parity = program.kinds.tolist(), self._parity
        levels = self.plan.levels, self.kernels.shape.levels
        cutting = Cutting(*levels, self.update.lateral > 0, self.slab.rows, self.halo)
        launch = partial(self._launch, frames=program.frames, kinds=kinds, constants=constants)
        of_operations = [self.plan.levels_of(phase) for phase in self.plan.phases]
        of_operations = [of_operations[phase] for phase in program.phases]
        others: list[list[Callable[[], None]]] = [[]]
        interiors = []
        for index in range(len(program.passes) - 1):
            move_halos = partial(self._move_halos, index, parity)
            interior, edges, parity = cutting.launches(
                of_operations, program.operations(index), parity
            )
            work: list[Callable[[], None]] = [
                partial(self._make_noise, name, 2 * (index * len(most_due) + i), most_due[i])
                for i, name in enumerate(self.plan.forcing.noises)
            ]
            work += [
                partial(self._filter, position) for position in self.filters_of(program, index)
            ]
            work += [partial(launch, each) for each in interior]
            if self.exchanges:
                others[-1].append(partial(move_halos, unpack=0))
                interiors.append(work)
                others.append([partial(move_halos, unpack=1), *(partial(launch, e) for e in edges)])
            else:
                others[0] += work
        capture = self.device.capture
        return _Replay(list(map(capture, others)), list(map(capture, interiors)), parity)

    def _launch(
        self, launch: Launch, frames: NDArray, kinds: list[int], constants: NDArray
    ) -> None:
        buffers, columns, sheets = self._buffers, self.columns, self.stack.sheets
        rows = launch.bottom - launch.top
        common = (
            *(constants, buffers["timed"]),
            *(buffers["own_constants"], buffers["own_timed"], self.stack.places),
            *(buffers["slots"], self._state[launch.parity], self._planes),
            *(buffers["neighbours"], buffers["weights"]),
            *(self._sheet_height, columns, self.slot_count),
            *(self.slab.top - self.halo, self.slab.sheet_rows, launch.operation, launch.top),
        )
        if launch.levels:
            tiles = self.kernels.shape.tiles(rows, columns, launch.levels * (self.plan.reach > 0))
            levels = launch.first_level, launch.levels, self.plan.substeps
            target = self._state[1 - launch.parity]
            self.kernels.advance(sheets * tiles, *common, launch.bottom, *levels, target)
            return
        kind, rows = kinds[launch.operation], sheets * rows
        recording, sums = self.plan.run.recordings[kind], buffers["sums", kind]
        width, tiles = math.gcd(recording.sensor.size, LINE), columns // recording.sensor.size
        variables = len(recording.variables)
        offset = int(frames[launch.operation]) * variables * self.stack.rows * tiles
        into = (offset, sums) if width == recording.sensor.size else (0, self._layer)
        self.kernels.over("observe", rows, columns, *common, kind, self.halo, width, sheets, *into)
        if width < recording.sensor.size:
            arguments = (self._layer, self.stack.rows, launch.top - self.halo, rows, tiles)
            parts = recording.sensor.size // width
            self.kernels.over("sum_rows", variables * rows, tiles, *arguments, parts, offset, sums)

    def _make_noise(self, name: str, entry: int, count: int) -> None:
        noise, ring, columns = self.plan.forcing.noises[name], self.rings[name], self.columns
        reach_y, reach_x = noise.reach_y, len(noise.taps_x) - 1
        buffers, (white, smooth), sheets = self._buffers, self._rough, self.stack.sheets
        rows, first_row = self._sheet_height + 2 * reach_y, self.slab.top - self.halo - reach_y
        period_y, period_x = self._period_of(noise)
        for skip in range(0, count, self._planes_at_once):
            over = partial(self.kernels.over, planes=min(self._planes_at_once, count - skip))
            common = buffers["due"], entry, skip, columns, sheets, rows
            counters = first_row, period_y, buffers["seeds"], noise.stream
            threads_down = sheets * math.ceil(rows / ROWS_PER_THREAD)
            unsmoothed = buffers["due"], entry, skip, period_x, sheets, rows
            over("white_noise", threads_down, period_x, *unsmoothed, *counters, white)
            into = ring.base, ring.length, self.slot_count, self._planes
            if noise.mixing:
                mixing = self._mixing(name, noise.mixing)
                over("mix_noise", self.height, columns, *common, *mixing, white, *into)
                continue
            along_x = buffers[f"{name}.x"], reach_x, white, period_x, smooth
            over("smooth_along_x", sheets * rows, columns, *common, *along_x)
            along_y = buffers[f"{name}.y"], reach_y, smooth
            over("smooth_along_y", self.height, columns, *common, *along_y, *into)

    def _filter(self, index: int) -> None:
        each, buffers, columns = self.filters[index], self._buffers, self.columns
        source = self._planes, each.source * columns, self.slot_count * columns
        if not self.slab.is_whole:
            source = buffers[f"gathered.{index}"], 0, columns
        seen = *source, buffers[f"seen.{index}"], self._sheet_height, columns
        into, over = (self.slot_count, each.target, self._planes), self.kernels.over
        if each.mixing:
            mixing = *self._mixing(f"filter.{index}", each.mixing), int(each.mixing.centred)
            over("filter_by_mixing", self.height, columns, *seen, *mixing, *into)
            return
        if each.taps is None:
            over("filter_by_stencil", self.height, columns, *seen, *into)
            return
        along_x = each.reach_y, each.reach_x, buffers[f"taps.{index}.x"], self._rough[0]
        over("filter_along_x", self.stack.sheets * len(each.rows), columns, *seen, *along_x)
        along_y = self._sheet_height, columns, each.reach_y, buffers[f"taps.{index}.y"]
        over("filter_along_y", self.height, columns, self._rough[0], *along_y, *into)

    def _gather(self, filters: range, communicator: Communicator) -> None:
        """The filters' sources, through the host."""
        for index in filters:
            each = self.filters[index]
            rows = each.gathered(self._get(each.source), self.slab, communicator)
            self._buffers.send(f"gathered.{index}", 0, rows)

    def _move_halos(self, index: int, parity: int, unpack: int) -> None:
        """Gather the slab's edge rows for pass `index`, or scatter its neighbours' to the halos."""
        recent, rows = len(self.recent_history(0)), self.slab.rows
        arrays = self._state[parity], self._planes, self._buffers["recent"]
        sizes = index * recent, recent, self.columns, self.slot_count, self.halo
        places = (0, self.halo + rows) if unpack else (self.halo, rows)
        lines, buffer = self._halo_size // self.columns, self._halos[unpack]
        self.kernels.over(
            "move_halos", lines, self.columns, *arrays, *sizes, *places, unpack, buffer
        )

    def _exchange(self, communicator: Communicator) -> None:
        """Of the gathered rows, for which the transfer stream is waiting."""
        device, size, dtype = self.device, self._halo_size, self.plan.dtype
        sent, received = outgoing, incoming = self._halos
        if staged := not communicator.reaches_devices:
            sent, received = (self._buffers.pinned(name, size, dtype) for name in ("out", "in"))
            device.download(outgoing, sent, device.transfer)
        device.transfer.synchronize()
        half = size // 2
        communicator.swap(sent[:half], sent[half:], received[:half], received[half:])()
        if staged:
            device.upload(received, incoming, device.transfer)
            device.wait(device.work, device.transfer)

    def _fetch(self, program: Program) -> Callable[[], Outcome]:
        """Finish the frames, and copy them to the host behind the next batch's back."""
        device, buffers, dtype = self.device, self._buffers, self.plan.dtype
        state = (self._state[self._parity], self.columns, self.halo, self._flags)
        self.kernels.over("flag_not_finite", self.stack.rows, self.columns, *state)
        flags = buffers.pinned(("flags", self._turn), len(self.update.fields), np.int32)
        device.download(self._flags, flags, device.work)
        parts = []
        for kind, (frames, variables, rows, tiles) in enumerate(self.sums_shapes(program)):
            sensor = self.plan.run.recordings[kind].sensor
            tile = sensor.size
            begin, end = sensor.whole_rows(self.frame_slab)
            cuts = [begin, begin + (end - begin) // tile]
            shape = (frames, variables, cuts[1] + rows - end, tiles)
            name, size = ("frames", kind, self._turn), math.prod(shape)
            means, host = buffers.on_device(name, size, dtype), buffers.pinned(name, size, dtype)
            arguments = (buffers["sums", kind], rows, tiles, tile, begin, end, means)
            self.kernels.over("tile_means", size // tiles, tiles, *arguments)
            parts.append((means, host.reshape(shape), cuts))
        device.wait(device.transfer, device.work)
        for means, host, _ in parts:
            device.download(means, host, device.transfer)
        copied = device.mark(device.transfer)

        def outcome() -> Outcome:
            with device.current():
                copied.synchronize()
            return self.outcome(
                [FrameShare(*np.split(host.copy(), cuts, axis=2)) for _, host, cuts in parts],
                [name for name, flag in zip(self.update.fields, flags, strict=True) if flag],
            )

        return outcome
