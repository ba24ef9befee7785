"""The back ends, and the choice among them."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from fieldsim.backends.base import Backend, Tuning
from fieldsim.backends.cpu.backend import CpuBackend
from fieldsim.backends.cuda.backend import CudaBackend
from fieldsim.backends.cuda.device import NoGpu
from fieldsim.backends.numpy import NumpyBackend
from fieldsim.backends.selfcheck import disagreement
from fieldsim.errors import BadInput, RunFailed, Unavailable, suggestion, warn
from fieldsim.geometry.slabs import Slab
from fieldsim.host.cache import cached
from fieldsim.numerics.plan import Plan

BACKENDS: dict[str, Callable[[Plan, Slab, Tuning], Backend]] = {
    "cuda": CudaBackend,
    "cpu": CpuBackend,
    "numpy": NumpyBackend,
}
# Fewer sites than this cannot fill a GPU, and one core steps them sooner.
FEWEST_GPU_SITES = 1024


def choose_backend(name: str, plan: Plan, slab: Slab, tuning: Tuning) -> Backend:
    """Only "auto" ever falls back."""
    wanted = name.lower()
    if wanted in BACKENDS:
        try:
            return (_checked_cuda if wanted == "cuda" else BACKENDS[wanted])(plan, slab, tuning)
        except Unavailable as error:
            raise Unavailable(f"the {wanted} back end cannot run: {error}") from None
    if wanted != "auto":
        raise BadInput(f'there is no back end "{name}". {suggestion(name, ["auto", *BACKENDS])}')
    if plan.run.sites < FEWEST_GPU_SITES:
        with contextlib.suppress(Unavailable):
            return CpuBackend(plan, slab, tuning)
    try:
        return _checked_cuda(plan, slab, tuning)
    except Unavailable as error:
        if not isinstance(error, NoGpu) or any(Path("/dev").glob("nvidia[0-9]*")):
            warn(f"not using the GPU, because {error}")
    try:
        return CpuBackend(plan, slab, tuning)
    except Unavailable as error:
        warn(f"using the numpy back end, which is tens of times slower, because {error}")
        return NumpyBackend(plan, slab, tuning)


def _checked_cuda(plan: Plan, slab: Slab, tuning: Tuning) -> CudaBackend:
    """A kernel passes its self-check once for each kind of device; the cache remembers that."""
    backend = CudaBackend(plan, slab, tuning)

    def check(record: Path) -> None:
        same_kernel = partial(CudaBackend, shape=backend.kernels.shape)
        if problem := disagreement(same_kernel, plan, tuning):
            raise RunFailed(
                f"the CUDA kernel failed its self-check on the {backend.device.name}: {problem}. "
                "Nothing was run. Use --backend cpu, and report this with `fieldsim doctor`."
            )
        record.write_text(f"passed on {backend.device.kind}\n")

    cached([backend.kernels.source, backend.device.kind], ".checked", check, Path.read_text)
    return backend
