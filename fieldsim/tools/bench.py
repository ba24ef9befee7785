"""Timing each back end on the alpha run, with its noise and tile means but without a store."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fieldsim.backends import BACKENDS, choose_backend
from fieldsim.backends.base import Backend, Tuning
from fieldsim.backends.cuda.backend import CudaBackend
from fieldsim.backends.cuda.device import Device
from fieldsim.errors import BadInput, Unavailable, either
from fieldsim.geometry.slabs import Slab
from fieldsim.host.resources import usable_threads
from fieldsim.numerics.plan import Plan, make_plan
from fieldsim.numerics.program import Programmer
from fieldsim.numerics.stages import ArrayStage
from fieldsim.parallel.communicator import Communicator
from fieldsim.runfile.resolve import load_run
from fieldsim.runfile.shipped import template
from fieldsim.simulation import footprint
from fieldsim.simulation.initial_state import Start
from fieldsim.simulation.loop import batch_steps

SIZES = {"cuda": (128, 512, 4096), "cpu": (128, 512, 2048), "numpy": (128, 512)}
COPY_BYTES = 2**28


def alpha_plan(size: int, precision: str, **changes: Any) -> Plan:
    sheet = {"grid.shape": [size, size], "record.tile": int(np.gcd(size, 16))}
    return make_plan(load_run(template("liley"), sheet | {"time.precision": precision} | changes))


def bench(
    *,
    backend: str | None = None,
    sizes: Sequence[int] | None = None,
    size: int | Sequence[int] | None = None,
    precision: str = "float32",
    seconds: float = 1.0,
    threads: int | None = None,
    gpu_block: Sequence[int] | None = None,
    steps_per_launch: int | None = None,
) -> list[dict[str, Any]]:
    """Time each back end on the alpha run.

    Parameters
    ----------
    backend : str, optional
        "cuda", "cpu" or "numpy". By default, all that are present.
    sizes : list of int, optional
        The sides of the square grids.
    size : int or list of int, optional
        One side or several, under the name of the command's option.
    precision : str
        "float32" or "float64".
    seconds : float
        How long to time each.
    threads : int, optional
        By default, all the cores that the process may use.
    gpu_block : tuple of int, optional
        The threads of a CUDA block in x and y, and the sites for each.
    steps_per_launch : int, optional
        The steps in one CUDA launch.

    Returns
    -------
    list of dict
        One row for each back end and size, with its `site_steps_per_s` or why it was `skipped`. A
        GPU's rows also give the speed of plain CuPy array code, the copy bandwidth, and the speed
        to which that bandwidth would hold a kernel that takes one step per launch.
    """
    sizes = either(sizes=sizes, size=[size] if isinstance(size, int) else size)
    tuning = Tuning.asked(
        usable_threads() if threads is None else threads, gpu_block, steps_per_launch
    )
    if not 0 < seconds <= 3600:
        raise BadInput(f"seconds must be above 0 and at most 3600, not {seconds}.")
    rows = []
    for name in [backend.lower()] if backend else BACKENDS:
        for size in sizes or SIZES.get(name, (128,)):
            plan, row = alpha_plan(size, precision), {"backend": name, "size": size}
            try:
                rows.append(
                    row | _measured(choose_backend(name, plan, Slab(size), tuning), seconds)
                )
            except Unavailable as error:
                if backend:
                    raise
                rows.append(row | {"skipped": str(error)})
                break
    return rows


def _rate(rounds: Iterator[float], finish: Callable[[], object], seconds: float) -> float:
    """Work per second. Each round yields the work that it began, and `finish` waits for all."""
    began, work = time.perf_counter(), 0.0
    while not work or time.perf_counter() - began < seconds:
        work += next(rounds)
    finish()
    return work / (time.perf_counter() - began)


def stepping_speed(backend: Backend, seconds: float) -> float:
    """In site-steps per second."""
    plan = backend.plan
    footprint.require_memory(plan.run, footprint.memory_bytes(backend), 1)
    backend.allocate()
    Start().load(backend)
    outcomes: list[Callable[[], object]] = [lambda: None]

    def batches() -> Iterator[float]:
        programmer, count = Programmer(plan, backend.rings, backend.depth), batch_steps(backend)
        for first in range(0, 2**62, count):
            outcomes.append(backend.advance(programmer.write(first, count), Communicator()))
            outcomes.pop(0)()
            yield count * plan.run.sites

    rounds = batches()
    # A GPU reaches its pace once it has captured its graphs.
    for _ in range(6 if isinstance(backend, CudaBackend) else 1):
        next(rounds)
    outcomes[-1]()
    return _rate(rounds, lambda: outcomes[-1](), seconds)


def _measured(backend: Backend, seconds: float) -> dict[str, Any]:
    plan, speed = backend.plan, stepping_speed(backend, seconds)
    row = {"description": backend.description, "site_steps_per_s": speed}
    if isinstance(backend, CudaBackend):
        with backend.device.current():
            plain = _plain_cupy(backend.device, plan, seconds)
            bandwidth = _copy_bandwidth(backend.device, seconds / 4)
        bound = bandwidth / (2 * len(plan.update.fields) * plan.dtype.itemsize)
        row |= {"plain_cupy_site_steps_per_s": plain, "times_plain_cupy": speed / plain}
        row |= {"copy_bytes_per_s": bandwidth, "times_one_step_bound": speed / bound}
    return row


def _plain_cupy(device: Device, noisy: Plan, seconds: float) -> float:
    """The reference back end's array formulas on the GPU. They are spared noise and frames."""
    size = noisy.run.geometry.rows
    plan = alpha_plan(size, noisy.run.time.precision, **{"input.p_ee.sd": 0})
    stages = [ArrayStage(stage, device.cupy) for stage in plan.update.stages]

    def stencil(_: str, field: Any) -> Any:
        return plan.run.geometry.around(field, device.cupy)

    constants = plan.constants(plan.lags)
    fields = {
        name: device.zeros(size * size, plan.dtype).reshape(size, size)
        + (plan.uniform_start.get(name, 0.0) - plan.origins.get(name, 0.0))
        for name in plan.update.fields
    }

    def steps() -> Iterator[float]:
        while True:
            for stage in stages:
                fields.update(stage(constants | fields, stencil))
            yield size * size

    next(rounds := steps())
    device.finish()
    return _rate(rounds, device.finish, seconds)


def _copy_bandwidth(device: Device, seconds: float) -> float:
    """Bytes read plus bytes written."""
    source, target = (device.zeros(COPY_BYTES, np.uint8) for _ in range(2))

    def copies() -> Iterator[float]:
        while True:
            for _ in range(16):
                target.data.copy_from_device_async(source.data, COPY_BYTES, device.work)
            device.finish()
            yield 16 * 2 * COPY_BYTES

    next(rounds := copies())
    return _rate(rounds, device.finish, seconds)
