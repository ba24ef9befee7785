"""The CUDA back end: memory and launches for kernels/cuda/advance.cu."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldsim.backends.base import Backend, Outcome, Tuning
from fieldsim.backends.cuda.buffers import Buffers
from fieldsim.backends.cuda.device import Device
from fieldsim.backends.cuda.kernels import LINE, ROWS_PER_THREAD, Kernels, constants_room
from fieldsim.backends.cuda.launches import Cutting, Launch
from fieldsim.backends.cuda.shapes import Shape, candidates
from fieldsim.errors import Unavailable
from fieldsim.geometry.sensors import FrameShare
from fieldsim.geometry.slabs import Slab
from fieldsim.host.resources import format_bytes
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.program import Program
from fieldsim.parallel.communicator import Communicator

# Operations in a pass: of the whole torus, and of a slab whose halos must be that deep.
DEPTH, DEPTH_WITH_HALOS = 36, 18
LONGEST_SHORT_OFFSET = 2**31 - 1
_MOST_GRAPHS = 16
# Noise planes are made several at a launch, up to this many sites.
_NOISE_SITES = 2**23


class CudaBackend(Backend):
    name = "cuda"
    batch_work = 4e9
    longest_batch = 4096
    batch_bytes = 2**26

    def __init__(self, plan: Plan, slab: Slab, tuning: Tuning, shape: Shape | None = None) -> None:
        self.device = Device(tuning.local_rank)
        exchanges = plan.reach and not slab.is_whole
        depth = max(1, DEPTH_WITH_HALOS // plan.reach) if exchanges else DEPTH
        # Passes that hold whole frames need no short launches.
        period = min(plan.steps_per_frame) + 1
        if period <= depth:
            depth -= depth % period
        super().__init__(plan, slab, tuning, tuning.depth or depth)
        self._fields = (*self.update.fields, *self.update.scratch)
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
                for candidate in candidates(plan, self.device.properties, slab.thinnest, tuning)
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
        self._graphs: dict[Hashable, Any] = {}
        self._buffers = Buffers(self.device)
        with self.device.current():
            self._state = [self.device.zeros(len(self._fields) * sites, dtype) for _ in range(2)]
            self._planes = self.device.zeros(self.slot_count * sites, dtype)
            self._layer = self.device.zeros(self._outputs * sites, dtype)
            self._rough = [self.device.zeros(self._noise_size, dtype) for _ in range(2)]
            self._flags = self.device.zeros(len(self.update.fields), np.int32)
            for name, noise in self.plan.forcing.noises.items():
                self._buffers.send(f"{name}.x", 0, noise.taps_x.astype(dtype))
                self._buffers.send(f"{name}.y", 0, noise.taps_y.astype(dtype))

    def put(self, where: str | int, values: NDArray) -> None:
        host = np.ascontiguousarray(
            np.broadcast_to(values, (self.height, self.columns)), self.plan.dtype
        )
        with self.device.current():
            self.device.upload(host, self._layer, self.device.work)
            self._move_layer(where, unpack=1)
            self.device.finish()

    def get(self, where: str | int) -> NDArray:
        host = np.empty((self.height, self.columns), self.plan.dtype)
        with self.device.current():
            self._move_layer(where, unpack=0)
            self.device.download(self._layer, host, self.device.work)
            self.device.finish()
        return host[self.own]

    def advance(self, program: Program, communicator: Communicator) -> Callable[[], Outcome]:
        self._turn ^= 1
        with self.device.current():
            constants = self._send_tables(program)
            if self.halo:
                self._parity = self._launch_passes(program, constants, communicator)
            else:
                self._replay_passes(program, constants, communicator)
            return self._fetch(program)

    @property
    def _outputs(self) -> int:
        return max(len(recording.variables) for recording in self.plan.run.recordings)

    @property
    def _noise_size(self) -> int:
        rows = [self.height + 2 * len(noise.taps_y) for noise in self.plan.forcing.noises.values()]
        return self._planes_at_once * max(rows, default=0) * self.columns

    @property
    def _halo_layers(self) -> int:
        return len(self.update.fields) + self.depth * len(self.update.histories)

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
        values, timed = self.coefficients(program)
        tables = {"timed": timed, "slots": program.slots, "due": program.due}
        if self.halo:
            firsts = program.steps[program.passes[:-1]].tolist()
            tables["recent"] = np.array([self.recent_history(step) for step in firsts], np.int32)
        for name, table in tables.items():
            self._buffers.send(name, self._turn, table)
        for kind, shape in enumerate(self.sums_shapes(program)):
            self._buffers.on_device(("sums", kind), math.prod(shape), self.plan.dtype)
        constants = np.zeros(1, [("values", self.plan.dtype, (constants_room(self.plan),))])
        constants["values"][0, : len(values)] = values
        return constants

    def _replay_passes(
        self, program: Program, constants: NDArray, communicator: Communicator
    ) -> None:
        """Launches differ only through the tables, so a batch that recurs becomes a graph."""
        most_due = np.diff(program.due).max(axis=0).tobytes()
        key = (
            program.kinds.tobytes(),
            most_due,
            program.lags,
            self._parity,
            self._buffers.generation,
        )
        if key not in self._graphs:
            if len(self._graphs) >= _MOST_GRAPHS:
                self.device.finish()
                self._graphs.clear()
            self._parity = self._launch_passes(program, constants, communicator)
            self._graphs[key] = None, self._parity
            return
        graph, parity = self._graphs[key]
        if graph is None:
            graph = self.device.capture(
                partial(self._launch_passes, program, constants, communicator)
            )
            self._graphs[key] = graph, parity
        graph.launch(self.device.work)
        self._parity = parity

    def _launch_passes(
        self, program: Program, constants: NDArray, communicator: Communicator
    ) -> int:
        """Returns the parity after them."""
        kinds, parity = program.kinds.tolist(), self._parity
        most_due = np.diff(program.due).max(axis=0).ravel().tolist()
        levels = self.plan.levels, self.kernels.shape.levels
        cutting = Cutting(*levels, self.update.lateral > 0, self.slab.rows, self.halo)
        for index in range(len(program.passes) - 1):
            exchange = self._pack_halos(index, parity, communicator) if self.halo else None
            interior, edges, parity = cutting.launches(kinds, program.operations(index), parity)
            for position, name in enumerate(self.plan.forcing.noises):
                self._make_noise(name, 2 * (index * len(most_due) + position), most_due[position])
            for launch in interior:
                self._launch(launch, program, constants)
            if exchange:
                exchange()
            for launch in edges:
                self._launch(launch, program, constants)
        return parity

    def _launch(self, launch: Launch, program: Program, constants: NDArray) -> None:
        buffers, columns, rows = self._buffers, self.columns, launch.bottom - launch.top
        common: tuple = (
            constants,
            buffers["timed"],
            buffers["slots"],
            self._state[launch.parity],
            self._planes,
        )
        common += (self.height, columns, self.slot_count, launch.operation, launch.top)
        if launch.levels:
            tiles = self.kernels.shape.tiles(rows, columns, launch.levels * (self.plan.reach > 0))
            levels = launch.first_level, launch.levels, self.plan.substeps
            target = self._state[1 - launch.parity]
            self.kernels.advance(tiles, *common, launch.bottom, *levels, target)
            return
        kind = int(program.kinds[launch.operation])
        recording, sums = self.plan.run.recordings[kind], buffers["sums", kind]
        width, tiles = math.gcd(recording.sensor.size, LINE), columns // recording.sensor.size
        variables = len(recording.variables)
        offset = int(program.frames[launch.operation]) * variables * self.slab.rows * tiles
        into = (offset, sums) if width == recording.sensor.size else (0, self._layer)
        self.kernels.over("observe", rows, columns, *common, kind, self.halo, width, *into)
        if width < recording.sensor.size:
            arguments = (self._layer, self.slab.rows, launch.top - self.halo, rows, tiles)
            parts = recording.sensor.size // width
            self.kernels.over("sum_rows", variables * rows, tiles, *arguments, parts, offset, sums)

    def _make_noise(self, name: str, entry: int, count: int) -> None:
        noise, ring, columns = self.plan.forcing.noises[name], self.rings[name], self.columns
        reach_y, reach_x, (white, smooth) = (
            len(noise.taps_y) - 1,
            len(noise.taps_x) - 1,
            self._rough,
        )
        rows, first_row = self.height + 2 * reach_y, self.slab.top - self.halo - reach_y
        for skip in range(0, count, self._planes_at_once):
            over = partial(self.kernels.over, planes=min(self._planes_at_once, count - skip))
            common = (self._buffers["due"], entry, skip, columns, rows)
            counters = (first_row, self.slab.sheet_rows, *noise.key, noise.stream)
            over("white_noise", -(-rows // ROWS_PER_THREAD), columns, *common, *counters, white)
            along_x = (self._buffers[f"{name}.x"], reach_x, white, smooth)
            over("smooth_along_x", rows, columns, *common, *along_x)
            along_y = (self._buffers[f"{name}.y"], reach_y, smooth, ring.base, ring.length)
            over(
                "smooth_along_y",
                self.height,
                columns,
                *common,
                *along_y,
                self.slot_count,
                self._planes,
            )

    def _pack_halos(
        self, index: int, parity: int, communicator: Communicator
    ) -> Callable[[], None]:
        """Gather the edge rows now. The result exchanges them, while the interior is stepped."""
        device, size, dtype, rows = self.device, self._halo_size, self.plan.dtype, self.slab.rows
        outgoing, incoming = (self._buffers.on_device(name, size, dtype) for name in ("out", "in"))
        recent = self._halo_layers - len(self.update.fields)
        move = partial(
            self.kernels.over,
            "move_halos",
            size // self.columns,
            self.columns,
            self._state[parity],
            self._planes,
            self._buffers["recent"],
            index * recent,
            recent,
            self.columns,
            self.slot_count,
            self.halo,
        )
        move(self.halo, rows, 0, outgoing)
        packed = device.mark(device.work)

        def exchange() -> None:
            sent, received = outgoing, incoming
            device.transfer.wait_event(packed)
            if staged := not communicator.reaches_devices:
                sent, received = (self._buffers.pinned(name, size, dtype) for name in ("out", "in"))
                device.download(outgoing, sent, device.transfer)
            device.transfer.synchronize()
            half = size // 2
            communicator.swap(sent[:half], sent[half:], received[:half], received[half:])()
            if staged:
                device.upload(received, incoming, device.transfer)
                device.work.wait_event(device.mark(device.transfer))
            move(0, self.halo + rows, 1, incoming)

        return exchange

    def _fetch(self, program: Program) -> Callable[[], Outcome]:
        """Finish the frames, and copy them to the host behind the next batch's back."""
        device, buffers, dtype = self.device, self._buffers, self.plan.dtype
        state = (self._state[self._parity], self.columns, self.halo, self._flags)
        self.kernels.over("flag_not_finite", self.slab.rows, self.columns, *state)
        flags = buffers.pinned(("flags", self._turn), len(self.update.fields), np.int32)
        device.download(self._flags, flags, device.work)
        parts = []
        for kind, (frames, variables, rows, tiles) in enumerate(self.sums_shapes(program)):
            sensor = self.plan.run.recordings[kind].sensor
            tile = sensor.size
            begin, end = sensor.whole_rows(self.slab)
            cuts = [begin, begin + (end - begin) // tile]
            shape = (frames, variables, cuts[1] + rows - end, tiles)
            name, size = ("frames", kind, self._turn), math.prod(shape)
            means, host = buffers.on_device(name, size, dtype), buffers.pinned(name, size, dtype)
            arguments = (buffers["sums", kind], rows, tiles, tile, begin, end, means)
            self.kernels.over("tile_means", size // tiles, tiles, *arguments)
            parts.append((means, host.reshape(shape), cuts))
        device.transfer.wait_event(device.mark(device.work))
        for means, host, _ in parts:
            device.download(means, host, device.transfer)
        copied = device.mark(device.transfer)

        def outcome() -> Outcome:
            with device.current():
                copied.synchronize()
            return Outcome(
                [FrameShare(*np.split(host.copy(), cuts, axis=2)) for _, host, cuts in parts],
                [name for name, flag in zip(self.update.fields, flags, strict=True) if flag],
            )

        return outcome
