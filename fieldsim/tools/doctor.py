"""What this machine offers fieldsim, and whether each back end computes the right numbers."""

import importlib.util
import platform
import subprocess
import sys
from typing import Any

from fieldsim.backends import BACKENDS
from fieldsim.backends.base import Tuning
from fieldsim.backends.cpu.backend import CpuBackend
from fieldsim.backends.cuda.backend import CudaBackend
from fieldsim.backends.cuda.shapes import seconds_per_step
from fieldsim.backends.selfcheck import disagreement, disagreement_over_halos
from fieldsim.errors import RunFailed, Unavailable
from fieldsim.geometry.slabs import Slab
from fieldsim.host.cache import cache_folder
from fieldsim.host.compiler import find_compiler
from fieldsim.host.resources import format_bytes, usable_memory, usable_threads
from fieldsim.numerics.cost import operations_per_site
from fieldsim.parallel.mpi import INSTALL
from fieldsim.tools.bench import alpha_plan, stepping_speed
from fieldsim.version import __version__

TIMED_SIZE = 512
_ASK_MPI = (
    "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; "
    "print('mpi4py', mpi4py.__version__, 'on', MPI.Get_library_version())"
)


def doctor() -> dict[str, Any]:
    """Check this machine, and each compiled back end against the NumPy reference.

    Returns
    -------
    dict
        The compiler, vector width, cores, GPU and MPI. Under `checks`, each back end has "passed",
        "FAILED: …" or "absent: …", for both precisions and for two slabs that exchange halos. A GPU
        that passes is timed against its prediction.
    """
    report: dict[str, Any] = {
        "fieldsim": f"{__version__}, on Python {platform.python_version()}, {platform.machine()}",
        "compiler": _compiler(),
        "vectors": "unknown",
        "cores": usable_threads(),
        "memory": f"{format_bytes(usable_memory())} available",
        "gpu": "none",
        "mpi": _mpi(),
        "cache": str(cache_folder()),
    }
    checks = {name: _check(name, report) for name in ("cuda", "cpu")}
    if checks["cuda"] == "passed":
        report |= _gpu_speed()
    return report | {
        "checks": checks,
        "ok": not any(c.startswith("FAILED") for c in checks.values()),
    }


def _check(name: str, report: dict[str, Any]) -> str:
    tuning = Tuning(threads=usable_threads())
    for precision in ("float64", "float32"):
        plan = alpha_plan(64, precision)
        try:
            backend = BACKENDS[name](plan, Slab(64), tuning)
            if isinstance(backend, CpuBackend):
                report["vectors"] = f"{backend.instructions}, {backend.lanes} of {precision}"
            if isinstance(backend, CudaBackend):
                with backend.device.current():
                    free = format_bytes(backend.device.free_bytes())
                report["gpu"] = f"{backend.device.name}, {free} free"
                report["cuda"] = backend.device.versions()
            problem = disagreement(BACKENDS[name], plan, tuning)
            problem = problem or disagreement_over_halos(BACKENDS[name], plan, tuning)
        except Unavailable as error:
            return f"absent: {error}"
        except RunFailed as error:
            problem = str(error)
        if problem:
            return f"FAILED: in {precision}, {problem}"
    return "passed"


def _gpu_speed() -> dict[str, str]:
    plan = alpha_plan(TIMED_SIZE, "float32")
    backend = CudaBackend(plan, Slab(TIMED_SIZE), Tuning())
    choice = plan, backend.device.properties, backend.kernels.shape, backend.stack
    predicted = plan.run.sites / seconds_per_step(*choice, operations_per_site(plan))
    measured = stepping_speed(backend, seconds=0.5)
    speed = (
        f"{measured / 1e9:.3g} billion site-steps/s on the alpha run at {TIMED_SIZE}²; "
        f"{predicted / 1e9:.3g} predicted for its steps alone"
    )
    return {"gpu_kernel": backend.description, "gpu_speed": speed}


def _compiler() -> str:
    try:
        return find_compiler().version
    except Unavailable:
        return "none"


def _mpi() -> str:
    if importlib.util.find_spec("mpi4py") is None:
        return f"none. For several ranks, run `{INSTALL}` in fieldsim's folder."
    # In a process of its own, since a broken MPI can end the one that loads it.
    done = subprocess.run(
        [sys.executable, "-c", _ASK_MPI], capture_output=True, text=True, check=False
    )
    if done.returncode:
        return "mpi4py is installed, but cannot load an MPI library. Load the site's MPI module."
    return " ".join(done.stdout.partition("\n")[0].split())
