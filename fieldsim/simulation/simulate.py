"""A run from its description to a finished store: first every refusal, then the work."""

from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fieldsim.backends import choose_backend
from fieldsim.backends.cuda.device import choose_gpu
from fieldsim.description.identity import Identity
from fieldsim.description.run import Run
from fieldsim.errors import BadInput, warn
from fieldsim.host import resources
from fieldsim.host.launcher import launch
from fieldsim.host.signals import stop_requests
from fieldsim.numerics.plan import Plan, make_plan
from fieldsim.parallel.communicator import Communicator
from fieldsim.parallel.mpi import join_ranks
from fieldsim.runfile.resolve import blaming
from fieldsim.simulation import footprint, resume
from fieldsim.simulation.initial_state import Start
from fieldsim.simulation.job import Job, backend_for, carry_out, summary_of
from fieldsim.simulation.progress import say_if_multirate_pays
from fieldsim.simulation.request import Request, Summary
from fieldsim.simulation.shares import share_of, useful_ranks
from fieldsim.simulation.trial import Verdict, try_step
from fieldsim.store.output import Output, existing_store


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
    run = request.load()
    existing = existing_store(path, request.resume, request.overwrite)
    plan, start, verdict = _planned(run, path, existing, Communicator())
    backend = backend_for(request, share_of(plan, 0, 1), Communicator())
    request.tuning.warn_if_unused(backend.name)
    return Prepared(request, plan, verdict, summary_of(plan, backend, 1), start.steps)


def simulate(
    request: Request, signals: list[str] | None = None, prepared: Prepared | None = None
) -> Summary:
    """A caller that catches the stop signals itself passes the list that gains their names.
    `prepared` is what `prepare` made for this request."""
    world = _joined(request)
    with world.ending_together(), ExitStack() as stack:
        if signals is None:
            signals = stack.enter_context(stop_requests())
        path = world.share(request.path if world.rank == 0 else Path())[0]
        output = None
        with world.together():
            run = prepared.plan.run if prepared else request.load()
            if run.start == path and request.overwrite:
                raise BadInput(f"{path} is the initial state. Write to another output.")
        _require_one_run(
            world, (Identity.of(run).fingerprint, run.time.duration, request.output.absolute())
        )
        with world.together():
            if world.rank == 0:
                output = stack.enter_context(
                    closing(Output(path, request.resume, request.overwrite))
                )
        existing = world.share(output.existing if output else None)[0]
        plan, start, verdict = _planned(run, path, existing, world, prepared)
        ranks = useful_ranks(plan, world.size)
        if ranks < world.size:
            parts = f"{run.members} members" if run.ensemble else f"{run.geometry.rows} rows"
            warn(f"{parts} can keep only {ranks} of the {world.size} ranks busy.")
        # Idle ranks wait here for the outcome. The others talk among themselves.
        with world.first(ranks) as communicator, world.together():
            summary = None
            if communicator:
                with communicator.ending_together():
                    job = Job(
                        request, path, plan, start, verdict, (existing or {}).get("failed", {})
                    )
                    summary = carry_out(job, communicator, output, signals)
        return next(shared for shared in world.share(summary) if shared)


def estimate(request: Request, ranks: int | None = None) -> Summary:
    """What the run would take on `ranks` ranks, or on those launched. Nothing is written."""
    world = _joined(request)
    with world.ending_together():
        with world.together():
            run = request.load()
        plan, _, _ = _planned(run, request.output, None, world, only_planning=True)
        with world.together(), blaming(run.origin):
            count = useful_ranks(plan, ranks or world.size)
            threads = request.tuning.threads or resources.usable_threads()
            tuning = replace(request.tuning, threads=threads, only_planning=True)
            local_rank = tuning.local_rank + (launch().local_rank or 0)
            share, tuning = share_of(plan, count - 1, count), replace(tuning, local_rank=local_rank)
            backend = choose_backend(request.backend, share.plan, share.slab, tuning)
            request.tuning.warn_if_unused(backend.name)
    if request.progress and world.rank == 0:
        say_if_multirate_pays(plan)
    return summary_of(plan, backend, count)


def _joined(request: Request) -> Communicator:
    local_rank = launch().local_rank
    if (
        launch().size != 1
        and local_rank is not None
        and request.backend.lower() in ("auto", "cuda")
    ):
        choose_gpu(request.tuning.local_rank + local_rank)
    return join_ranks()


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
            footprint.require_memory(run, run.sites * 4 / world.size, 1)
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
