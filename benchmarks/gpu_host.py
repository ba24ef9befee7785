"""What a GPU run costs its host, measured on the real CuPy over a device that does nothing.

It needs the extra cuda12 and g++. A real driver's own time is not included.
"""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import standin

MACHINE = standin.install().switch_on(executes=0, processors=108)

from fieldsim.backends.base import Tuning  # noqa: E402
from fieldsim.backends.cuda.backend import CudaBackend  # noqa: E402
from fieldsim.numerics.program import Programmer  # noqa: E402
from fieldsim.parallel.communicator import Communicator  # noqa: E402
from fieldsim.simulation.loop import batch_steps  # noqa: E402
from fieldsim.store import layout  # noqa: E402
from fieldsim.store.chunk_files import ChunkFiles  # noqa: E402


class Silent(Communicator):
    def swap(self, *buffers):
        return lambda: None


def host_costs(plan, ranks=1):
    """The back end, and for a batch: its steps, the host's seconds the first time and later, and
    its calls to the driver that start work."""
    backend = CudaBackend(plan, plan.run.geometry.slab(0, ranks), Tuning())
    backend.allocate()
    programmer, steps = Programmer(plan, backend.rings, backend.depth), batch_steps(backend)
    seconds = []
    for batch in range(12):
        calls, began = MACHINE.launches + MACHINE.graph_launches, time.perf_counter()
        backend.advance(programmer.write(batch * steps, steps), Silent())()
        seconds.append(time.perf_counter() - began)
    calls = MACHINE.launches + MACHINE.graph_launches - calls
    return backend, steps, seconds[0], float(np.median(seconds[4:])), calls


def writer_speed(threads):
    """In bytes for each second on the wall, and for each of the processor's."""
    chunk = np.random.default_rng(0).normal(-65, 1, (16, 64, 256)).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(threads) as pool:
        sizes = {"time": 0, "y": 256, "x": 256}
        layout.create_array(Path(folder), sizes, chunk.shape, "float32", {}, sharded=True)
        files, wall, processor = ChunkFiles(Path(folder), pool), time.time(), time.process_time()
        for first in range(0, 64, 4):
            files.write([((t, y, 0), chunk) for t in range(first, first + 4) for y in range(4)])
        written = 256 * chunk.nbytes
        return written / (time.time() - wall), written / (time.process_time() - processor)


if __name__ == "__main__":
    for count in (1, 2):
        by_wall, by_processor = (speed / 1e9 for speed in writer_speed(count))
        print(f"writing on {count}: {by_wall:.2f} GB/s, {by_processor:.2f} GB per CPU-second")
