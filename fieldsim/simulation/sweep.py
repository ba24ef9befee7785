"""One run for each combination of the varied values, all checked before the first starts."""

import itertools
import math
import random
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fieldsim.description.identity import Identity
from fieldsim.description.tabulate import tabulate
from fieldsim.errors import BadInput, warn
from fieldsim.host import resources
from fieldsim.host.compiler import find_compiler
from fieldsim.host.launcher import launch
from fieldsim.runfile.resolve import load_run
from fieldsim.runfile.variations import MOST_POINTS, Variation, read_variation
from fieldsim.simulation.progress import say
from fieldsim.simulation.resume import start_attribute
from fieldsim.simulation.simulate import Prepared, Request, prepare
from fieldsim.simulation.sweep_pool import SweepPool
from fieldsim.store import layout
from fieldsim.store.manifest import Manifest, Point, is_sweep, read_manifest
from fieldsim.store.output import remove_store

_WAY_OUT = "Choose another output, or start again with --overwrite."
# Each task of a job array compares itself with this many of the other points' stores.
_SPOT_CHECKS = 16
_MOST_IN_A_DRY_RUN, _SILENCE_S = 64, 5.0
# Predicted: below this many sites a GPU waits for its launches, and steps the sheet no faster than
# a core steps this many.
_SMALL_SHEET, _SITES_PER_CORE = 128**2, 1024


@dataclass(frozen=True)
class Sweep:
    """`request` is that of every point, but for the varied keys. Its output is the folder."""

    request: Request
    variations: tuple[Variation, ...]

    @classmethod
    def of(cls, request: Request, vary: Mapping[str, Any]) -> "Sweep":
        if not vary:
            raise BadInput('nothing is varied. Add --vary "gamma_i=25:75:10 /s" or the like.')
        if launch().size != 1:
            raise BadInput(
                "a sweep does not run under MPI. Start one copy, or use slurm/sweep.sbatch."
            )
        variations = tuple(read_variation(key, given) for key, given in vary.items())
        if math.prod(len(variation.values) for variation in variations) > MOST_POINTS:
            raise BadInput(f"the sweep has over {MOST_POINTS} points. Vary fewer values.")
        for key in set(vary) & set(request.overrides):
            warn(f"{key} is both set and varied. The varied values are used.")
        return cls(replace(request, output=request.output.expanduser()), variations)

    @property
    def points(self) -> list[Point]:
        keys = [variation.key for variation in self.variations]
        combinations = itertools.product(*(variation.values for variation in self.variations))
        return [Point.at(dict(zip(keys, values, strict=True))) for values in combinations]

    def request_for(self, point: Point) -> Request:
        varied = {
            variation.key: variation.setting(point.parameters[variation.key])
            for variation in self.variations
        }
        fixed = {key: value for key, value in self.request.overrides.items() if key not in varied}
        store = self.request.output / point.store
        return replace(
            self.request,
            output=store,
            overrides=fixed | varied,
            resume=not self.request.overwrite,
            progress=False,
        )

    def identity_at(self, point: Point) -> Identity:
        request = self.request_for(point)
        return Identity.of(load_run(request.source, request.overrides))


def run_sweep(
    sweep: Sweep,
    jobs: int | None = None,
    only: int | None = None,
    dry_run: bool = False,
    tasks: int | None = None,
) -> dict[str, Any]:
    """Run what is missing, and report on each point. `only` is the position of the one point to
    run; or with `tasks`, of the first of some that lie so many apart."""
    points, folder = sweep.points, sweep.request.output
    if only is not None and not 0 <= only < len(points):
        raise BadInput(f"there is no point {only}. This sweep has 0 to {len(points) - 1}.")
    if tasks is not None and not (only is not None and only < tasks):
        raise BadInput("--tasks N goes with a --point from 0 to N - 1, as in a job array.")
    if jobs is not None and jobs < 1:
        raise BadInput(f"jobs must be 1 or more, not {jobs}.")
    if only is not None and sweep.request.overwrite:
        raise BadInput("--point goes on with a sweep, and cannot overwrite it. Use a new folder.")
    manifest, listed = _manifest(sweep, points)
    chosen = points if only is None else points[only :: tasks or len(points)]
    sweep = _on_the_faster_back_end(sweep, chosen)
    checked = _sample(sweep, chosen) if dry_run else chosen
    prepared = _all_checked(sweep, manifest, checked)
    _require_distinct(prepared)
    others = [point for point in listed if manifest.title(point) not in prepared]
    _require_like_the_stored(sweep, others, prepared, thoroughly=len(checked) == len(points))
    titles = [manifest.title(point) for point in chosen]
    pending = {title: run for title, run in prepared.items() if not run.is_finished}
    _require_disk(folder, list(pending.values()), len(chosen) / len(checked))
    outcomes = {
        title: {"status": "missing"}
        for title, point in zip(titles, chosen, strict=True)
        if title in pending or not (title in prepared or point.is_finished(folder))
    }
    if not dry_run:
        if sweep.request.overwrite:
            # All at once, so that an interruption cannot leave old points among the new.
            for run in prepared.values():
                remove_store(run.request.path)
        if manifest.points != listed:
            manifest.save(folder)
        outcomes = SweepPool(pending, jobs, sweep.request.progress).run() if pending else {}
    reports = [
        {"parameters": point.parameters, "store": str(folder / point.store)}
        | outcomes.get(title, {"status": "kept"})
        for point, title in zip(chosen, titles, strict=True)
    ]
    return {"units": manifest.units, "points": reports}


def _manifest(sweep: Sweep, points: list[Point]) -> tuple[Manifest, list[Point]]:
    """With these points added to any that the folder lists already, and that list."""
    folder, units = (
        sweep.request.output,
        {variation.key: variation.unit for variation in sweep.variations},
    )

    if folder.is_file() or layout.stored_attributes(folder):
        raise BadInput(f"{folder} exists and is not a sweep's folder. Choose another output.")
    if sweep.request.overwrite or not is_sweep(folder):
        return Manifest(units, points, sweep.identity_at(points[0]).run), []
    old = read_manifest(folder)
    if list(old.units.items()) != list(units.items()):
        keys = ", ".join(f"{key} in {unit}" if unit else key for key, unit in old.units.items())
        raise BadInput(
            f"{folder} holds a sweep of {keys}. Vary just that, in that order. {_WAY_OUT}"
        )
    first = sweep.identity_at(old.points[0])
    if changes := first.differences(replace(first, run=old.first_run)):
        raise BadInput(f"{folder} holds a sweep of a different run: {changes[0]}. {_WAY_OUT}")
    stores = {point.store for point in old.points}
    added = [point for point in points if point.store not in stores]
    return replace(old, points=old.points + added), old.points


def _require_like_the_stored(
    sweep: Sweep, others: list[Point], prepared: Mapping[str, Prepared], thoroughly: bool
) -> None:
    """The `others` are not run now, but must be what they would be if they were."""
    folder = sweep.request.output
    starts = {str(run.plan.run.start): start_attribute(run.plan) for run in prepared.values()}
    present = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
    for state in {run.plan.run.start for run in prepared.values()}:
        is_inside = isinstance(state, Path) and state.parent == folder.resolve()
        if is_inside and Path(state).name in {point.store for point in sweep.points}:
            raise BadInput(f"{state} is the initial state. Write to another output.")
    others = [point for point in others if point.store in present]
    others = others[:: 1 if thoroughly else len(others) // _SPOT_CHECKS + 1]
    own = [] if sweep.request.overwrite else [run.request.path for run in prepared.values()]
    for path, point in [*((folder / p.store, p) for p in others), *((path, None) for path in own)]:
        if (attributes := layout.stored_attributes(path)) is None:
            continue
        old, changes = Identity.stored(attributes), []
        if point:
            new = sweep.identity_at(point)
            if new.run["time"]["step"] == "auto":
                new.run["time"]["step"] = old.run["time"]["step"]
            changes = new.differences(old)
        first, start = old.run["initial"]["state"], attributes.get("start", {})
        if "store" in start and starts.get(first, start) != start:
            changes.append(f"{first} holds another state than it did")
        if changes:
            raise BadInput(f"{folder} holds a sweep of a different run: {changes[0]}. {_WAY_OUT}")


def _on_the_faster_back_end(sweep: Sweep, chosen: list[Point]) -> Sweep:
    """A GPU takes one point at a time, and a small sheet leaves most of it idle."""
    if sweep.request.backend.lower() != "auto" or len(chosen) == 1:
        return sweep
    try:
        sites = max(sweep.request_for(point).load().sites for point in (chosen[0], chosen[-1]))
        find_compiler()
    except BadInput:
        return sweep
    busy_cores = min(resources.usable_threads(), len(chosen))
    if sites > max(_SMALL_SHEET, busy_cores * _SITES_PER_CORE):
        return sweep
    return replace(sweep, request=replace(sweep.request, backend="cpu"))


def _sample(sweep: Sweep, points: list[Point]) -> list[Point]:
    """For a dry run: all if they are few, and otherwise the corners and some between."""
    if len(points) <= _MOST_IN_A_DRY_RUN:
        return points
    ends = {each.key: (each.values[0], each.values[-1]) for each in sweep.variations}
    corners = [p for p in points if all(p.parameters[key] in ends[key] for key in ends)]
    between = random.Random(0).sample(points, _MOST_IN_A_DRY_RUN)
    sample = list({point.store: point for point in corners + between}.values())[:_MOST_IN_A_DRY_RUN]
    if sweep.request.progress:
        say(f"Checking {len(sample)} of the {len(points)} points. Each is checked before it runs.")
    return sample


def _all_checked(sweep: Sweep, manifest: Manifest, points: list[Point]) -> dict[str, Prepared]:
    prepared, due = {}, time.monotonic() + _SILENCE_S
    for point in points:
        prepared[manifest.title(point)] = _checked(sweep, manifest, point)
        if sweep.request.progress and time.monotonic() > due:
            due = time.monotonic() + 6 * _SILENCE_S
            count = f"{len(prepared)} of {len(points)}"
            say(f"Checked {count} points. Many small runs are faster with `fieldsim run --vary`.")
    return prepared


def _checked(sweep: Sweep, manifest: Manifest, point: Point) -> Prepared:
    try:
        return prepare(sweep.request_for(point))
    except BadInput as error:
        raise BadInput(f"at {manifest.title(point)}: {error}\nNo point was started.") from None


def _require_distinct(prepared: Mapping[str, Prepared]) -> None:
    seen: dict[str, str] = {}
    models: dict[str, Identity] = {}
    for title, run in prepared.items():
        identity = Identity.of(run.plan.run)
        first = models.setdefault(f"{run.plan.run.model_key} {run.plan.run.options}", identity)
        if identity.model_differences(first):
            raise BadInput("the model changed while the points were checked. Start again.")
        if (twin := seen.setdefault(str(tabulate(run.plan.run)), title)) != title:
            raise BadInput(
                f"the points {twin} and {title} are the same run: one key undoes another, or "
                "two values mean the same. Vary each thing once."
            )


def _require_disk(folder: Path, pending: list[Prepared], times: float) -> None:
    """The `pending` stand for that many `times` as many."""
    needed, free = times * sum(run.disk_bytes for run in pending), resources.free_disk(folder)
    if needed > free:
        raise BadInput(
            f"the sweep needs {resources.format_bytes(needed)}, and its disk has "
            f"{resources.format_bytes(free)} free. Record less, or write elsewhere."
        )
