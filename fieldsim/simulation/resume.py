"""Whether a run may continue a store, or begin from one's final state."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from fieldsim.description.identity import Identity
from fieldsim.description.run import Run
from fieldsim.equations.units import format_time
from fieldsim.errors import BadInput, warn
from fieldsim.numerics.plan import Plan
from fieldsim.simulation.initial_state import Start
from fieldsim.store import layout
from fieldsim.store.checkpoints import Checkpoint


def resumed(run: Run, store: Path, attributes: dict[str, Any]) -> tuple[Run, Start]:
    """The run with the store's own step, and where it goes on from."""
    if run.time.step is None:
        run = replace(run, time=replace(run.time, step=attributes["step_s"]))
    if changes := Identity.of(run).differences(Identity.stored(attributes)):
        more = f" (and {len(changes) - 3} more)" if len(changes) > 3 else ""
        raise BadInput(
            f"{store} holds a different run: {'; '.join(changes[:3])}{more}.\n"
            "Undo the change, choose another output, or start again with --overwrite."
        )
    if attributes["checkpoint"] is None:
        return run, fresh(run)
    checkpoint = Checkpoint(store, attributes["checkpoint"])
    reached = checkpoint.contents.steps * checkpoint.contents.step_s
    if run.time.duration < reached * (1 - 1e-11):
        raise BadInput(
            f"{store} has reached {format_time(reached)}, past time.duration = "
            f"{format_time(run.time.duration)}. Give a longer duration, or another output."
        )
    return run, Start(checkpoint, resumed=True)


def fresh(run: Run) -> Start:
    if not isinstance(run.start, Path):
        return Start()
    attributes = layout.stored_attributes(run.start)
    if attributes is None:
        raise BadInput(
            f'initial.state must be "equilibrium", "zero" or a fieldsim store, and {run.start} '
            "is none of these."
        )
    if "varied" in attributes:
        raise BadInput(
            f"initial.state: {run.start} is an ensemble, which has no one state. Give the store of "
            "a single run."
        )
    if not attributes["finished"]:
        raise BadInput(
            f"initial.state: {run.start} has no final state yet. Finish it with --resume."
        )
    old, new = Identity.stored(attributes), Identity.of(run)
    changes = new.model_differences(old)
    if old.run["grid"] != new.run["grid"]:
        changes.append(f"it has grid = {old.run['grid']}, and this run has {new.run['grid']}")
    if changes:
        raise BadInput(
            f"initial.state: {run.start} does not fit this run: {changes[0]}. "
            "A state carries over only to the same model on the same grid."
        )
    stored = old.run
    noisy = [name for name, drive in run.inputs.items() if drive.noise]
    if stored["seed"] in run.seeds and any(
        {"sd", "density"} & set(stored["input"].get(n, ())) for n in noisy
    ):
        warn(f"{run.start} had the same seed, so its noise now repeats. Set another seed.")
    return Start(Checkpoint(run.start, attributes["checkpoint"]))


def start_attribute(plan: Plan) -> dict[str, Any]:
    """What a store says of the state that its run began from."""
    if plan.resting:
        return plan.resting.as_dict()
    first = layout.stored_attributes(plan.run.start) if isinstance(plan.run.start, Path) else None
    if first is None:
        return {}
    return {"store": Identity.stored(first).fingerprint, "steps": first["checkpoint"]}
