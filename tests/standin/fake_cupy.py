"""The part of CuPy that fieldsim uses, on the CPU.

Streams do nothing until they are waited for, so a missing wait shows as a wrong result. With
`backwards`, threads and blocks run in reverse order and the kernels' stream runs at once, which
leaves only the copies lagging. Every call is noted, to be bound to the real CuPy's signature.
"""

import ctypes
import functools
from types import SimpleNamespace

import numpy as np

from tests.standin import module

A100 = {
    "MultiProcessorCount": 108,
    "ClockRate": 1_410_000,
    "MemoryClockRate": 1_215_000,
    "GlobalMemoryBusWidth": 5120,
    "SingleToDoublePrecisionPerfRatio": 2,
    "MaxRegistersPerMultiprocessor": 65536,
    "MaxThreadsPerMultiProcessor": 2048,
    "MaxSharedMemoryPerMultiprocessor": 167936,
}
CALLS = {}


def stands_for(path):
    def decorate(function):
        @functools.wraps(function)
        def noted(self, *arguments, **keywords):
            CALLS.setdefault(path, set()).add((len(arguments), tuple(keywords)))
            return function(self, *arguments, **keywords)

        return noted

    return decorate


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class Pointer:
    def __init__(self, array):
        self.array = array

    def _copy(self, target, source, size, stream):
        assert stream.captured is None and size <= self.array.nbytes
        stream.enqueue(lambda keep=self: ctypes.memmove(target, source, size))

    @stands_for("cuda.MemoryPointer.copy_from_host_async")
    def copy_from_host_async(self, mem, size, stream):
        self._copy(self.array.ctypes.data, mem, size, stream)

    @stands_for("cuda.MemoryPointer.copy_to_host_async")
    def copy_to_host_async(self, mem, size, stream):
        self._copy(mem, self.array.ctypes.data, size, stream)

    @stands_for("cuda.MemoryPointer.copy_from_device_async")
    def copy_from_device_async(self, src, size, stream):
        self._copy(self.array.ctypes.data, src.array.ctypes.data, size, stream)


class DeviceArray(np.ndarray):
    data = property(Pointer)


class Event:
    @stands_for("cuda.Event")
    def __init__(self, disable_timing):
        self.stream, self.position = None, 0

    @stands_for("cuda.Event.synchronize")
    def synchronize(self):
        self.stream.run_until(self.position)


class Stream:
    @stands_for("cuda.Stream")
    def __init__(self, non_blocking):
        self.queue, self.done, self.captured, self.eager = [], 0, None, False

    def __enter__(self):
        self.eager = self.cupy.backwards
        self.cupy.current.append(self)

    def __exit__(self, *_):
        self.cupy.current.pop()

    def enqueue(self, work):
        (self.queue if self.captured is None else self.captured).append(work)
        if self.eager:
            self.run_until(self.done + len(self.queue))

    def run_until(self, position):
        while self.done < position:
            self.queue.pop(0)()
            self.done += 1

    @stands_for("cuda.Stream.synchronize")
    def synchronize(self):
        assert self.captured is None
        self.run_until(self.done + len(self.queue))

    @stands_for("cuda.Stream.record")
    def record(self, event):
        event.stream, event.position = self, self.done + len(self.queue)
        return event

    @stands_for("cuda.Stream.wait_event")
    def wait_event(self, event):
        self.enqueue(event.synchronize)

    @stands_for("cuda.Stream.begin_capture")
    def begin_capture(self):
        self.captured = []

    @stands_for("cuda.Stream.end_capture")
    def end_capture(self):
        graph, self.captured = Graph(self.captured), None
        return graph


class Graph:
    def __init__(self, launches):
        self.launches = launches

    @stands_for("cuda.Graph.launch")
    def launch(self, stream):
        stream.cupy.graph_launches += 1
        for each in self.launches:
            stream.enqueue(each)


class Device:
    # One multiprocessor, like the CPU behind it, so that no work is wasted to fill others.
    attributes = A100 | {"MultiProcessorCount": 1}
    compute_capability = "80"

    @stands_for("cuda.Device")
    def __init__(self, device):
        assert 0 <= device < self.cupy.devices
        self.mem_info = (self.cupy.free, self.cupy.free)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        return None


class RawModule:
    @stands_for("RawModule")
    def __init__(self, code, options):
        self.code = self.cupy.tamper(code)

    @stands_for("RawModule.compile")
    def compile(self):
        self.library = module.build(self.code, self.cupy.sanitise)

    @stands_for("RawModule.get_function")
    def get_function(self, name):
        return RawKernel(self, name)


class RawKernel:
    local_size_bytes = 0

    def __init__(self, owner, name):
        self.owner, self.name, self.cupy = owner, name, owner.cupy

    @stands_for("RawKernel.__call__")
    def __call__(self, grid, block, args):
        assert type(grid) is type(block) is type(args) is tuple
        grid, block = (*grid, 1)[:2], (*block, 1)[:2]
        assert 0 < grid[0] < 2**31 and 0 < grid[1] < 2**16 and 0 < block[0] * block[1] <= 1024
        values = module.packed(self.owner.code, self.name, args, DeviceArray)
        self.cupy.launches += 1

        def run():
            shape = (ctypes.c_long * 5)(*grid, *block, self.cupy.backwards)
            pointers = (ctypes.c_void_p * len(values))(*(each.ctypes.data for each in values))
            diverged = getattr(self.owner.library, f"launch_{self.name}")(shape, pointers)
            assert not diverged, f"the threads of {self.name} do not all reach the same barriers"

        self.cupy.current[-1].enqueue(run)


class FakeCupy:
    __version__ = "stand-in"
    exp, roll = staticmethod(np.exp), staticmethod(np.roll)

    def __init__(self, backwards=False, sanitise=False, devices=1):
        self.backwards, self.sanitise, self.devices = backwards, sanitise, devices
        self.free, self.error, self.tamper = 40 * 10**9, None, lambda code: code
        self.current, self.launches, self.graph_launches = [], 0, 0
        own = {
            kind.__name__: type(kind.__name__, (kind,), {"cupy": self})
            for kind in (Device, Stream, RawModule)
        }
        self.RawModule = own.pop("RawModule")
        runtime = SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            getDeviceCount=self._count,
            getDeviceProperties=self._properties,
            driverGetVersion=self._driver,
        )
        self.cuda = SimpleNamespace(
            runtime=runtime, Event=Event, alloc_pinned_memory=self._pinned, **own
        )

    @stands_for("cuda.runtime.getDeviceCount")
    def _count(self):
        if self.error:
            raise CUDARuntimeError(self.error)
        return self.devices

    @stands_for("cuda.runtime.getDeviceProperties")
    def _properties(self, device):
        return {"name": b"Stand-in"}

    @stands_for("cuda.runtime.driverGetVersion")
    def _driver(self):
        return 13000

    @stands_for("cuda.alloc_pinned_memory")
    def _pinned(self, size):
        return np.full(size, 0xFF, np.uint8)

    @stands_for("zeros")
    def zeros(self, shape, dtype):
        assert self.current[-1].captured is None
        return np.zeros(shape, dtype).view(DeviceArray)

    @stands_for("get_default_memory_pool")
    def get_default_memory_pool(self):
        return self

    @stands_for("cuda.MemoryPool.free_all_blocks")
    def free_all_blocks(self):
        return None
