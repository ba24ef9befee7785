"""A run from its description to a finished store: first every refusal, then the work."""

import socket
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from fieldsim.backends import choose_backend
from fieldsim.backends.base import Backend, Tuning
from fieldsim.description.identity import Identity
from fieldsim.description.run import Run
from fieldsim.equations.units import format_time
from fieldsim.errors import BadInput, warn
from fieldsim.host import resources
from fieldsim.host.signals import stop_requests
from fieldsim.numerics.plan import Plan, make_plan
from fieldsim.parallel.communicator import Communicator
from fieldsim.parallel.mpi import join_ranks
from fieldsim.runfile.resolve import Source, blaming, load_run
from fieldsim.simulation import footprint, resume
from fieldsim.simulation.initial_state import Start
from fieldsim.simulation.loop import Loop
from fieldsim.simulation.progress import format_speed, progress_display, say, say_if_multirate_pays
from fieldsim.simulation.recorder import Recorder
from fieldsim.simulation.trial import Verdict, try_step
from fieldsim.simulation.watch import Watch
from fieldsim.store import layout
from fieldsim.store.catalogue import Catalogue
from fieldsim.store.output import Output, existing_store
from fieldsim.version import __version__


@dataclass(frozen=True)
class Request:
    source: Source
    output: Path
    overrides: Mapping[str, Any] = field(default_factory=dict)
    backend: str = "auto"
    resume: bool = False
    overwrite: bool = False
    progress: bool = False
    tuning: Tuning = field(default_factory=Tuning)

    @property
    def path(self) -> Path:
        return self.output.expanduser().resolve()


@dataclass(frozen=True)
class Summary:
    """What a run will take, or took. `seconds` is the time in the run loop."""

    model: str
    backend: str
    ranks: int
    rows_per_rank: tuple[int, int]
    halo_rows: int
    step_s: float
    substeps: int
    steps: int
    frames: int
    memory_bytes_per_rank: int
    device_bytes_per_rank: int
    frame_bytes: int
    checkpoint_bytes: int
    seconds: float | None = None
    site_steps_per_s: float | None = None

    def as_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Prepared:
    """A serial run that has passed its checks, and whose kernel is compiled."""

    request: Request
    plan: Plan
    verdict: Verdict
    summary: Summary
    steps_done: int

    @property
    def is_finished(self) -> bool:
        return self.steps_done == self.plan.steps

    @property
    def work(self) -> int:
        return (self.plan.steps - self.steps_done) * self.plan.run.geometry.sites

    @property
    def disk_bytes(self) -> int:
        share = 1 - self.steps_done / self.plan.steps
        return int(share * self.summary.frame_bytes) + self.summary.checkpoint_bytes


def prepare(request: Request) -> Prepared:
    """Make the refusals that `simulate` would, and write nothing."""
    path = request.path
    run = load_run(request.source, request.overrides)
    existing = existing_store(path, request.resume, request.overwrite)
    plan, start, verdict = _planned(run, path, existing, Communicator())
    backend = _backend(request, plan, Communicator())
    request.tuning.warn_if_unused(backend.name)
    return Prepared(request, plan, verdict, _summary(backend), start.steps)


def simulate(
    request: Request, signals: list[str] | None = None, prepared: Prepared | None = None
) -> Summary:
    """A caller that catches the stop signals itself passes the list that gains their names.
    `prepared` is what `prepare` made for this request."""
    world = join_ranks()
    with world.ending_together(), ExitStack() as stack:
        if signals is None:
            signals = stack.enter_context(stop_requests())
        path = request.path
        output = None
        with world.together():
            run = prepared.plan.run if prepared else load_run(request.source, request.overrides)
            if run.start == path and request.overwrite:
                raise BadInput(f"{path} is the initial state. Write to another output.")
        _require_one_run(world, (Identity.of(run).fingerprint, run.time.duration, path))
        with world.together():
            if world.rank == 0:
                output = stack.enter_context(
                    closing(Output(path, request.resume, request.overwrite))
                )
        existing = world.share(output.existing if output else None)[0]
        plan, start, verdict = _planned(run, path, existing, world, prepared)
        ranks = run.geometry.useful_ranks(world.size, plan.reach)
        if ranks < world.size:
            warn(f"{run.geometry.rows} rows can keep only {ranks} of the {world.size} ranks busy.")
        # Idle ranks wait here for the outcome. The others talk among themselves.
        with world.first(ranks) as communicator, world.together():
            summary = None
            if communicator:
                with communicator.ending_together():
                    watch = None if verdict.foreseen is None else Watch(plan, verdict.foreseen)
                    summary = _work(request, plan, start, watch, communicator, output, signals)
        return next(shared for shared in world.share(summary) if shared)


def estimate(request: Request, ranks: int | None = None) -> Summary:
    """What the run would take on `ranks` ranks, or on those launched. Nothing is written."""
    world = join_ranks()
    with world.ending_together():
        with world.together():
            run = load_run(request.source, request.overrides)
        plan, _, _ = _planned(run, request.path, None, world, only_planning=True)
        with world.together(), blaming(run.origin):
            count = run.geometry.useful_ranks(ranks or world.size, plan.reach)
            threads = request.tuning.threads or resources.usable_threads()
            tuning = replace(request.tuning, threads=threads, only_planning=True)
            slab = run.geometry.slab(count - 1, count)
            backend = choose_backend(request.backend, plan, slab, tuning)
            request.tuning.warn_if_unused(backend.name)
    if request.progress and world.rank == 0:
        say_if_multirate_pays(plan)
    return _summary(backend)


def _planned(
    run: Run,
    path: Path,
    existing: dict[str, Any] | None,
    world: Communicator,
    prepared: Prepared | None = None,
    only_planning: bool = False,
) -> tuple[Plan, Start, Verdict]:
    """Rank 0 tries the step for all."""
    verdict = prepared.verdict if prepared else None
    with world.together(), blaming(run.origin):
        if not only_planning:
            footprint.require_memory(run, run.geometry.sites * 4 / world.size, 1)
        run, start = resume.resumed(run, path, existing) if existing else (run, resume.fresh(run))
        plan = prepared.plan if prepared else make_plan(run, start.aliases)
        if world.rank == 0 and not prepared:
            verdict = _tried(plan, start, automatic=run.time.step is None)
    verdict = world.share(verdict)[0]
    assert verdict
    return verdict.applied_to(plan), start, verdict


def _tried(plan: Plan, start: Start, automatic: bool) -> Verdict:
    start.warn_of_gaps(plan)
    if not start.resumed:
        if plan.resting:
            plan.resting.warn_if_another_is_stable()
        return try_step(plan, start, automatic)
    # What is done cannot change, but the run may have been made longer.
    plan = start.continuing(plan)
    foreseen: float | None = plan.limit.fastest_rate
    if start.steps < plan.steps and not isinstance(plan.run.start, Path):
        foreseen = try_step(plan, Start(), automatic).foreseen
    return Verdict.of(plan, foreseen)


def _require_one_run(communicator: Communicator, identity: object) -> None:
    if any(other != identity for other in communicator.share(identity)):
        message = "the ranks were given different runs or outputs. Give all the same arguments."
        communicator.raise_first([BadInput(message)])


def _backend(request: Request, plan: Plan, communicator: Communicator) -> Backend:
    host, cores = socket.gethostname(), resources.allowed_cores()
    places = communicator.share((host, cores))
    on_node = [rank for rank, (name, _) in enumerate(places) if name == host]
    sharers = sum(bool(cores & places[rank][1]) for rank in on_node)
    threads = request.tuning.threads or resources.usable_threads(sharers)
    # The threads set how deep the halos are, on which all ranks must agree.
    local_rank = request.tuning.local_rank + on_node.index(communicator.rank)
    tuning = replace(
        request.tuning, threads=min(communicator.share(threads)), local_rank=local_rank
    )
    with communicator.together():
        slab = plan.run.geometry.slab(communicator.rank, communicator.size)
        backend = choose_backend(request.backend, plan, slab, tuning)
        with blaming(plan.run.origin):
            footprint.require_memory(plan.run, footprint.memory_bytes(backend), len(on_node))
    if len(kinds := sorted(set(communicator.share((backend.name, backend.depth))))) > 1:
        names = " and ".join(f"{name} with passes of {depth}" for name, depth in kinds)
        communicator.raise_first(
            [BadInput(f"the ranks chose {names}. Name one back end, on like nodes.")]
        )
    return backend


def _work(
    request: Request,
    plan: Plan,
    start: Start,
    watch: Watch | None,
    communicator: Communicator,
    output: Output | None,
    signals: list[str],
) -> Summary:
    path, backend = request.path, _backend(request, plan, communicator)
    request.tuning.warn_if_unused(backend.name)
    summary, shown = _summary(backend), request.progress and communicator.rank == 0
    with communicator.together(), blaming(plan.run.origin):
        if output:
            footprint.require_disk(plan, resources.free_disk(path) + output.reusable_bytes())
        backend.allocate()
        start.load(backend)
    with communicator.together():
        catalogue = _open_store(output, backend, start) if output else None
    if shown:
        say(_heading(plan, summary, start))
        if not start.steps:
            say_if_multirate_pays(plan)
    began = time.perf_counter()
    with (
        closing(Recorder(path, backend, communicator, catalogue, start.steps)) as recorder,
        progress_display(plan, start.steps, shown) as show,
    ):
        Loop(backend, communicator, recorder, signals, show).run(start, watch)
    seconds = time.perf_counter() - began
    speed = (plan.steps - start.steps) * plan.run.geometry.sites / seconds
    if shown:
        pace = f" in {seconds:.1f} s, {format_speed(speed)}" if speed else " already"
        say(f"Finished{pace}: {summary.frames} frames in {request.output}")
    return replace(summary, seconds=seconds, site_steps_per_s=speed)


def _open_store(output: Output, backend: Backend, start: Start) -> Catalogue:
    plan, old = backend.plan, output.existing or {}
    used = old.get("backend") if start.resumed else None
    attributes = {
        layout.FORMAT_KEY: layout.FORMAT_VERSION,
        "fieldsim_version": __version__,
        "backend": ", ".join(dict.fromkeys([*(used.split(", ") if used else []), backend.name])),
        "finished": start.steps == plan.steps,
        "checkpoint": start.steps or None,
        "step_s": plan.step,
        "substeps": plan.substeps,
        "start": old.get("start", {}) if start.resumed else resume.start_attribute(plan),
        **Identity.of(plan.run).attributes(),
    }
    counts = plan.frames_after(plan.steps)
    if output.existing:
        return output.reopen(plan.run, attributes, counts, plan.frames_after(start.steps))
    return output.create(plan.run, attributes, counts)


def _summary(backend: Backend) -> Summary:
    plan, slab = backend.plan, backend.slab
    return Summary(
        model=plan.run.model.name,
        backend=backend.description,
        ranks=slab.count,
        rows_per_rank=(slab.thinnest, slab.thickest),
        halo_rows=backend.halo,
        step_s=plan.step,
        substeps=plan.substeps,
        steps=plan.steps,
        frames=plan.frames_after(plan.steps)[0],
        memory_bytes_per_rank=footprint.memory_bytes(backend),
        device_bytes_per_rank=backend.device_bytes,
        frame_bytes=footprint.frame_bytes(plan),
        checkpoint_bytes=footprint.checkpoint_bytes(plan),
    )


def _heading(plan: Plan, summary: Summary, start: Start) -> str:
    timing = plan.run.time
    ranks = f" on each of {summary.ranks} ranks" if summary.ranks > 1 else ""
    substeps = f" with {plan.substeps} sub-steps" if plan.substeps > 1 else ""
    if start.steps:
        beginning = f"Resuming at t = {format_time(start.steps * plan.step)}"
    else:
        beginning = f"Starting from {plan.resting or plan.run.start}"
    return (
        f"{summary.model}, {plan.run.geometry}, {format_time(timing.duration)} in "
        f"{timing.scheme} steps of {format_time(plan.step, 4)}{substeps}, {timing.precision}; "
        f"back end {summary.backend}{ranks}\n{beginning}"
    )
