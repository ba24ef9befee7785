"""One rank's work on a run that has passed its checks."""

import socket
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from fieldsim.backends import choose_backend
from fieldsim.backends.base import Backend
from fieldsim.description.given import with_kept
from fieldsim.description.identity import Identity
from fieldsim.equations.units import format_time
from fieldsim.errors import BadInput
from fieldsim.host import resources
from fieldsim.host.launcher import launch
from fieldsim.numerics.plan import Plan
from fieldsim.parallel.communicator import Communicator
from fieldsim.runfile.resolve import blaming
from fieldsim.simulation import footprint, resume
from fieldsim.simulation.casualties import Casualties, report
from fieldsim.simulation.initial_state import Start
from fieldsim.simulation.loop import Loop
from fieldsim.simulation.progress import format_speed, progress_display, say, say_if_multirate_pays
from fieldsim.simulation.recorder import Recorder
from fieldsim.simulation.request import Request, Summary
from fieldsim.simulation.shares import Share, share_of
from fieldsim.simulation.trial import Verdict
from fieldsim.simulation.watch import Watch
from fieldsim.store import layout
from fieldsim.store.catalogue import Catalogue
from fieldsim.store.labels import varied_axes
from fieldsim.store.output import Output
from fieldsim.version import __version__


def backend_for(request: Request, share: Share, communicator: Communicator) -> Backend:
    plan, told = share.plan, launch().local_rank
    host, cores = socket.gethostname(), resources.allowed_cores()
    places = communicator.share((host, cores))
    on_node = [rank for rank, (name, _) in enumerate(places) if name == host]
    sharers = sum(bool(cores & places[rank][1]) for rank in on_node)
    threads = request.tuning.threads or resources.usable_threads(sharers)
    # The threads set how deep the halos are, on which all ranks must agree.
    local_rank = request.tuning.local_rank
    if communicator.size > 1:
        local_rank += on_node.index(communicator.rank) if told is None else told
    tuning = replace(
        request.tuning, threads=min(communicator.share(threads)), local_rank=local_rank
    )
    with communicator.together():
        backend = choose_backend(request.backend, plan, share.slab, tuning)
        with blaming(plan.run.origin):
            footprint.require_memory(plan.run, footprint.memory_bytes(backend), len(on_node))
    kinds = sorted(set(communicator.share((backend.name, backend.depth))))
    if len(kinds) > 1 and not plan.run.ensemble:
        names = " and ".join(f"{name} with passes of {depth}" for name, depth in kinds)
        communicator.raise_first(
            [BadInput(f"the ranks chose {names}. Name one back end, on like nodes.")]
        )
    return backend


@dataclass(frozen=True)
class Job:
    """`failed` are the members that the store knows to have turned non-finite."""

    request: Request
    path: Path
    plan: Plan
    start: Start
    verdict: Verdict
    failed: Mapping[str, int]


def carry_out(
    job: Job, communicator: Communicator, output: Output | None, signals: list[str]
) -> Summary:
    request, plan, start = job.request, job.plan, job.start
    share = share_of(plan, communicator.rank, communicator.size)
    backend = backend_for(request, share, communicator)
    request.tuning.warn_if_unused(backend.name)
    summary = summary_of(plan, backend, communicator.size)
    shown = request.progress and communicator.rank == 0
    with communicator.together(), blaming(plan.run.origin):
        if output:
            footprint.require_disk(plan, resources.free_disk(job.path) + output.reusable_bytes())
        backend.allocate()
        start.load(backend)
    with communicator.together():
        catalogue = _open_store(output, plan, backend, start) if output else None
    if shown:
        say(_heading(plan, summary, start))
        if not start.steps:
            say_if_multirate_pays(plan)
    began, failed = time.perf_counter(), job.failed if start.resumed else {}
    recorder = Recorder(job.path, plan, share, backend, communicator, catalogue, start.steps)
    with closing(recorder), progress_display(plan, start.steps, shown) as show:
        casualties = Casualties(backend, failed) if plan.run.ensemble else None
        loop = Loop(backend, communicator, recorder, signals, show, casualties)
        loop.run(start, None if job.verdict.foreseen is None else Watch(plan, job.verdict.foreseen))
    seconds, failed = time.perf_counter() - began, loop.failed or failed
    speed = (plan.steps - start.steps) * plan.run.sites / seconds
    if shown:
        pace = f" in {seconds:.1f} s, {format_speed(speed)}" if speed else " already"
        say(f"Finished{pace}: {summary.frames} frames in {request.output}")
    failure = report(plan.run, failed, plan.step) if failed else None
    return replace(summary, seconds=seconds, site_steps_per_s=speed, failure=failure)


def _open_store(output: Output, plan: Plan, backend: Backend, start: Start) -> Catalogue:
    old = output.existing or {}
    used = old.get("backend") if start.resumed else None
    attributes = {
        layout.FORMAT_KEY: layout.format_for(plan.run),
        "fieldsim_version": __version__,
        "backend": ", ".join(dict.fromkeys([*(used.split(", ") if used else []), backend.name])),
        "finished": start.steps == plan.steps,
        "checkpoint": start.steps or None,
        "step_s": plan.step,
        "substeps": plan.substeps,
        "start": old.get("start", {}) if start.resumed else resume.start_attribute(plan),
        **Identity.of(plan.run).attributes(),
    }
    if plan.run.ensemble:
        failed = old.get("failed", {}) if start.resumed else {}
        attributes |= {"varied": list(varied_axes(plan.run)), "failed": failed}
    attributes["run"] = with_kept(attributes["run"], lambda kept: str(output.path / kept))
    counts = plan.frames_after(plan.steps)
    if output.existing:
        return output.reopen(plan.run, attributes, counts, plan.frames_after(start.steps))
    return output.create(plan.run, attributes, counts)


def summary_of(plan: Plan, backend: Backend, ranks: int) -> Summary:
    slab = plan.run.geometry.slab() if plan.run.ensemble else backend.slab
    return Summary(
        model=plan.run.model.name,
        backend=backend.description,
        ranks=ranks,
        members=plan.run.members if plan.run.ensemble else None,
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
        own = "each member's own equilibrium" if plan.run.start == "equilibrium" else plan.run.start
        beginning = f"Starting from {plan.resting or own}"
        if given := ", ".join(plan.run.set_at_start):
            beginning += f", but for the given {given}"
        if set(plan.system.variables) <= set(plan.run.set_at_start):
            beginning = "Starting from the given values"
    members = f"{summary.members} members of " if summary.members else ""
    return (
        f"{summary.model}, {members}{plan.run.geometry}, {format_time(timing.duration)} in "
        f"{timing.scheme} steps of {format_time(plan.step, 4)}{substeps}, {timing.precision}; "
        f"back end {summary.backend}{ranks}\n{beginning}"
    )
