"""A GPU, through CuPy. No other module of the back end touches CuPy."""

import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fieldsim.backends.cuda.shapes import Properties
from fieldsim.errors import FieldsimError, RunFailed, Unavailable
from fieldsim.host.cache import give_cupy_a_cache

# The generated code names every fused multiply-add, and the compiler may form no others.
OPTIONS = ("--std=c++17", "--fmad=false")
INSTALL = (
    "In fieldsim's folder, run pip install '.[cuda13]', or '.[cuda12]' for a V100 or if "
    "nvidia-smi shows CUDA 12."
)
_INSUFFICIENT_DRIVER, _OLDEST_CAPABILITY = 35, 70
DeviceArray = Any


class NoGpu(Unavailable):
    """There is no sign of a GPU that could be used."""


def import_cupy() -> Any:
    give_cupy_a_cache()
    return importlib.import_module("cupy")


def _first_line(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip("= ")]
    return next((line for line in lines if "rror" in line), lines[0] if lines else repr(error))


def _cupy_and_device_count() -> tuple[Any, int]:
    try:
        cupy = import_cupy()
    except ImportError as error:
        state = "is not installed" if error.name == "cupy" else f"fails ({_first_line(error)})"
        raise NoGpu(f"CuPy {state}. {INSTALL}") from None
    except OSError as error:
        raise Unavailable(
            f"CuPy cannot start ({_first_line(error)}). Set CUPY_CACHE_DIR to a folder that you "
            "can write to."
        ) from None
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status == _INSUFFICIENT_DRIVER:
            raise NoGpu(
                "there is no NVIDIA driver, or it is too old for this CuPy. Run on a machine "
                "with a GPU; if nvidia-smi there shows CUDA 12, use the extra cuda12."
            ) from None
        count, cause = 0, f" ({error})"
    else:
        cause = ""
    if not count:
        raise NoGpu(
            f"no CUDA device is visible{cause}. On a cluster ask for one (--gpus-per-node=1), "
            "and check CUDA_VISIBLE_DEVICES."
        )
    return cupy, count


def gpu_count() -> int:
    return _cupy_and_device_count()[1]


def choose_gpu(local_rank: int) -> None:
    """Before MPI starts, which would otherwise open the first GPU for every rank."""
    with suppress(Unavailable):
        Device(local_rank)


class Device:
    """Kernels go to the `work` stream. The `transfer` stream copies while they run."""

    def __init__(self, local_rank: int) -> None:
        self.cupy, count = _cupy_and_device_count()
        self.index, self._launches = local_rank % count, 0
        cuda = self.cupy.cuda
        with self.reporting(Unavailable, "the GPU cannot be opened"):
            self._device = cuda.Device(self.index)
            # Leaving `with device` would go back to device 0, and so open a context there.
            self._device.use()
            self.work = cuda.Stream(non_blocking=True)
            self.transfer = cuda.Stream(non_blocking=True)
            self._event = cuda.Event(disable_timing=True)
            self.name = cuda.runtime.getDeviceProperties(self.index)["name"].decode()
            self.capability = int(self._device.compute_capability)
            self.properties = Properties.from_attributes(self._device.attributes, self.capability)
            self.kind = f"{self.name} {cuda.runtime.driverGetVersion()} {self.cupy.__version__}"
        if self.capability < _OLDEST_CAPABILITY:
            raise Unavailable(
                f"the {self.name} is too old: it has compute capability {self.capability / 10}, "
                "and the kernels need 7.0, as of a V100. Use a newer GPU, or --backend cpu."
            )

    @contextmanager
    def reporting(self, kind: type[FieldsimError], what: str) -> Iterator[None]:
        try:
            yield
        except FieldsimError:
            raise
        except MemoryError:
            raise kind(f"{what}: it is out of memory. Use more GPUs, or a smaller grid.") from None
        except RuntimeError as error:
            raise kind(f"{what}: {_first_line(error)}. Try `fieldsim doctor`.") from None

    @contextmanager
    def current(self) -> Iterator[None]:
        """All other methods are called inside this. The thread keeps the device afterwards."""
        with self.reporting(RunFailed, "the GPU failed"):
            if self.cupy.cuda.runtime.getDevice() != self.index:
                self._device.use()
            with self.work:
                yield

    def versions(self) -> str:
        cuda = self.cupy.cuda
        return (
            f"CuPy {self.cupy.__version__}, NVRTC {'.'.join(map(str, cuda.nvrtc.getVersion()))}, "
            f"driver {cuda.runtime.driverGetVersion()}, compute capability {self.capability / 10}, "
            f"{self.properties.processors} multiprocessors, {gpu_count()} visible"
        )

    def free_bytes(self) -> int:
        self.cupy.get_default_memory_pool().free_all_blocks()
        return self._device.mem_info[0]

    def compile(self, source: str) -> Any:
        try:
            module = self.cupy.RawModule(code=source, options=OPTIONS)
            module.compile()
        except Exception as error:  # A missing NVRTC alone raises several kinds.
            raise Unavailable(
                f"NVRTC is missing, or cannot build for the {self.name}: {_first_line(error)}. "
                f"{INSTALL}"
            ) from None
        return module

    def zeros(self, size: int, dtype: DTypeLike) -> DeviceArray:
        return self.cupy.zeros(max(size, 1), dtype)

    def pinned(self, size: int, dtype: DTypeLike) -> NDArray:
        memory = self.cupy.cuda.alloc_pinned_memory(max(size, 1) * np.dtype(dtype).itemsize)
        return np.frombuffer(memory, dtype, max(size, 1))

    def upload(self, host: NDArray, array: DeviceArray, stream: Any) -> None:
        """`host` must stay as it is until the stream has passed this point."""
        assert host.flags.c_contiguous and host.dtype == array.dtype and host.size <= array.size
        if host.size:
            array.data.copy_from_host_async(host.ctypes.data, host.nbytes, stream)

    def download(self, array: DeviceArray, host: NDArray, stream: Any) -> None:
        assert host.flags.c_contiguous and host.dtype == array.dtype and host.size <= array.size
        if host.size:
            array.data.copy_to_host_async(host.ctypes.data, host.nbytes, stream)

    def mark(self, stream: Any) -> Any:
        """An event that happens when the stream has done all that it was given so far."""
        return stream.record(self.cupy.cuda.Event(disable_timing=True))

    def wait(self, waiter: Any, stream: Any) -> None:
        """Have one stream wait for all that another was given so far."""
        waiter.wait_event(stream.record(self._event))

    def finish(self) -> None:
        self.work.synchronize()
        self.transfer.synchronize()

    def launch(
        self, kernel: Any, grid: tuple[int, ...], block: tuple[int, ...], arguments: Sequence[Any]
    ) -> None:
        """CuPy passes a Python integer as the kernels' `whole`. It would run an empty grid once."""
        if min(grid) > 0:
            self._launches += 1
            kernel(grid, block, tuple(arguments))

    def capture(self, launches: Sequence[Callable[[], object]]) -> Any:
        """A graph of them, or None if they launch nothing."""
        before = self._launches
        self.work.begin_capture()
        try:
            for launch in launches:
                launch()
        finally:
            graph = self.work.end_capture()
        return graph if self._launches > before else None

    def replay(self, graph: Any) -> None:
        if graph is not None:
            graph.launch(self.work)
