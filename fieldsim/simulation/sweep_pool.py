"""Spreading a sweep's points over the machine's cores or GPUs."""

import itertools
import queue
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from fieldsim.backends.cuda.device import gpu_count
from fieldsim.errors import FieldsimError, Interrupted
from fieldsim.host import resources
from fieldsim.host.signals import stop_requests
from fieldsim.simulation.progress import say
from fieldsim.simulation.simulate import Prepared, simulate


class SweepPool:
    """Threads of this process, each running one point at a time. The kernels hold no Python
    lock, and a sweep that is killed leaves no worker behind."""

    def __init__(self, runs: Mapping[str, Prepared], jobs: int | None, shown: bool) -> None:
        """`runs` are by title."""
        self._runs, self._shown = runs, shown
        # The longest go first, so that the last to finish is a short one.
        self._pending = sorted(runs, key=lambda title: -runs[title].work)
        summaries = [run.summary for run in runs.values()]
        self._cores = resources.usable_threads()
        on_gpus = any(summary.backend.startswith("cuda") for summary in summaries)
        fitting = resources.usable_memory() // max(
            summary.memory_bytes_per_rank for summary in summaries
        )
        threads = max(run.request.tuning.threads or 1 for run in runs.values())
        usual = gpu_count() if on_gpus else self._cores // threads
        self._jobs = max(1, min(jobs or min(usual, fitting), len(runs)))
        self._seats: queue.SimpleQueue[int] = queue.SimpleQueue()
        for seat in range(self._jobs):
            self._seats.put(seat)
        self._ended = itertools.count(1)

    def run(self) -> dict[str, dict[str, Any]]:
        self._say(f"Running {len(self._pending)} points, {self._jobs} at a time.")
        with stop_requests() as self._signals, ThreadPoolExecutor(self._jobs) as pool:
            outcomes = list(pool.map(self._run_point, range(len(self._pending))))
        if any(outcome["status"] == "missing" for outcome in outcomes):
            raise Interrupted(
                f"stopped by {self._signals[0]}, with checkpoints. Run the same command to go on."
            )
        return dict(zip(self._pending, outcomes, strict=True))

    def _run_point(self, position: int) -> dict[str, Any]:
        if self._signals:
            return {"status": "missing"}
        title, seat, began = self._pending[position], self._seats.get(), time.perf_counter()
        # The points of a last, incomplete round share all the cores.
        stragglers = len(self._pending) % self._jobs
        sharers = stragglers if position >= len(self._pending) - stragglers else self._jobs
        request = self._runs[title].request
        on_cpu = self._runs[title].summary.backend.startswith("cpu")
        threads = request.tuning.threads or (max(1, self._cores // sharers) if on_cpu else 1)
        request = replace(request, tuning=replace(request.tuning, threads=threads, local_rank=seat))
        outcome: dict[str, Any]
        try:
            summary = simulate(request, self._signals, self._runs[title])
            outcome = {"status": "done", "seconds": summary.seconds}
        except Interrupted:
            return {"status": "missing"}
        except (FieldsimError, OSError, MemoryError) as error:
            outcome = {"status": "failed", "error": str(error) or type(error).__name__}
        finally:
            self._seats.put(seat)
        result = outcome.get("error") or f"{time.perf_counter() - began:.1f} s"
        count = f"{next(self._ended)} of {len(self._pending)}"
        self._say(f"{count} {outcome['status']}: {title}: {result}")
        return outcome

    def _say(self, text: str) -> None:
        if self._shown:
            say(text)
