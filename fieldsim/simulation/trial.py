"""Trying a step before the run: rehearsals at that step and at half of it must agree."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fieldsim.description.run import Run
from fieldsim.equations.declarations import names_in
from fieldsim.equations.units import format_time
from fieldsim.errors import warn
from fieldsim.geometry.maps import Map
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.step_limit import SAFETY, StepLimit
from fieldsim.numerics.timestep import advice, fitting_step
from fieldsim.simulation.initial_state import Start
from fieldsim.simulation.reached import Extreme, limit_at
from fieldsim.simulation.rehearsal import BUDGET, Rehearsal, Trace, rehearsals_of

# As shares of a signal's range. An automatic step is shortened until it agrees with its half to
# AGREED, which keeps its error under 2% even where a jump makes the scheme first order.
AGREED = 0.007
# Noise has no lasting jumps, so the scheme keeps its order. A run that is small enough to be tried
# whole gains little from the long steps of multirate, and is held as close as central would be.
_AGREED_IN_NOISE, _AGREED_IF_SMALL = 0.01, 0.0025
# The error for which a given step is reported.
SPOILT = 0.05
# Once a tiny nudge has grown this large, no step could be blamed for what follows.
_CHAOTIC = 0.005
_MOST_SHORTENED, _MOST_AT_ONCE, _MOST_BUDGETS = 256, 4, 32
# A signal whose range is a smaller share of its size needs compensation in float32.
_FAINT = 2e-3
# As a share of the largest variable.
_NEGLIGIBLE = 1e-6
# A run of so few sites is cheap at any step.
_CHEAP_SITES = 256


@dataclass(frozen=True)
class Verdict:
    """`foreseen` is the fastest rate that was met; None if the whole run was tried."""

    step: float
    substeps: int
    compensated: bool
    foreseen: float | None

    @classmethod
    def of(cls, plan: Plan, foreseen: float | None) -> "Verdict":
        return cls(plan.step, plan.substeps, plan.compensated, foreseen)

    def applied_to(self, plan: Plan) -> Plan:
        if self == Verdict.of(plan, self.foreseen):
            return plan
        run = plan.run.with_time(step=self.step)
        return replace(plan, run=run, substeps=self.substeps, compensated=self.compensated)


@dataclass(frozen=True)
class _Comparison:
    """`difference` is between the two steps, and `projected` what that would grow to by the run's
    end. `faintness` is the least ratio of a signal's range to its size."""

    difference: float
    projected: float
    faintness: float
    both_fail: bool
    limit: StepLimit | None


def try_step(plan: Plan, start: Start, automatic: bool) -> Verdict:
    """Shortens an `automatic` step until it is good, and warns of any that is not."""
    rehearsals, first_guess = rehearsals_of(plan), plan
    plan, found = _tried(plan, start, rehearsals)
    if found.both_fail and plan.run.ensemble:
        rehearsals = _without_runaways(plan, start, rehearsals)
        if not rehearsals:
            return Verdict.of(plan, None)
        plan, found = _tried(plan, start, rehearsals)
    is_whole = rehearsals[0].is_all_of(plan)
    if _is_faint(plan, found):
        plan = first_guess = replace(plan, compensated=True)
        found = _compare(plan, start, rehearsals)
    while automatic and (wanted := _wanted_step(plan, found, is_whole)) < plan.step:
        shorter = plan.with_step(fitting_step(plan.run, wanted))
        too_costly = rehearsals[0].cost(shorter) > _MOST_BUDGETS * max(
            BUDGET, rehearsals[0].cost(first_guess)
        )
        if too_costly or shorter.step < first_guess.step / _MOST_SHORTENED:
            break
        plan, found = _tried(shorter, start, rehearsals)
    if found.both_fail and is_whole:
        # The model itself runs away, which the run will say.
        return Verdict.of(first_guess, None)
    _report(plan, found, automatic)
    rates = [limit.fastest_rate for limit in (plan.limit, found.limit) if limit]
    return Verdict.of(plan, None if is_whole else max(rates))


def _tried(plan: Plan, start: Start, rehearsals: list[Rehearsal]) -> tuple[Plan, _Comparison]:
    """With more sub-steps, if the waves turn out to be faster than at the start."""
    found = _compare(plan, start, rehearsals)
    if found.limit and (needed := found.limit.fewest_substeps(plan.step)) > plan.substeps:
        plan = replace(plan, substeps=needed)
        found = _compare(plan, start, rehearsals)
    return plan, found


def _without_runaways(plan: Plan, start: Start, rehearsals: list[Rehearsal]) -> list[Rehearsal]:
    """A member that fails even at a far shorter step must not set the step of the others."""
    members = rehearsals[0].members
    assert members is not None
    lasts = np.ones(len(members), bool)
    for rehearsal in rehearsals:
        staged = rehearsal.staged(plan)
        finer = replace(staged, run=staged.run.with_time(step=plan.step / _MOST_AT_ONCE**2))
        finite = [
            np.isfinite(frames).all() for frames in rehearsal.trace(finer, plan, start).frames
        ]
        lasts &= np.reshape(finite, (-1, len(members))).all(axis=0)
    return [replace(each, members=members[lasts]) for each in rehearsals if lasts.any()]


def _is_faint(plan: Plan, found: _Comparison) -> bool:
    """Noise keeps small changes from being rounded away alike, step after step."""
    run = plan.run
    could_stall = run.time.precision == "float32" and not (plan.compensated or run.has_noise)
    return could_stall and _is_disturbed(run) and found.faintness < _FAINT


def _is_disturbed(run: Run) -> bool:
    has_maps = sum(isinstance(value, Map) for value in run.values.values()) > len(run.member_values)
    return bool(run.bumps or run.set_at_start or run.courses or has_maps or run.has_noise)


def _wanted_step(plan: Plan, found: _Comparison, is_whole: bool) -> float:
    wanted = plan.step
    difference = found.projected if plan.run.geometry.sites <= _CHEAP_SITES else found.difference
    agreed = _AGREED_IN_NOISE if plan.run.has_noise and plan.scheme.order > 1 else AGREED
    if is_whole and plan.scheme.has_substeps and not plan.run.has_noise:
        agreed = _AGREED_IF_SMALL
    if difference > agreed:
        wanted /= min(_shortening(plan, difference, agreed), _MOST_AT_ONCE)
    elif found.limit and not is_whole:
        # A ring is not as stiff as the sheet that it was taken from.
        stable = SAFETY * found.limit.below(plan.step / SAFETY)
        wanted = stable if stable < 0.99 * plan.step else plan.step
    return wanted


def _shortening(plan: Plan, difference: float, agreed: float = AGREED) -> float:
    """The factor that should bring the difference safely under `agreed`."""
    return (min(difference, 1) / (0.8 * agreed)) ** (1 / plan.scheme.order)


def _report(plan: Plan, found: _Comparison, automatic: bool) -> None:
    run, step = plan.run, format_time(plan.step, 4)
    error_per_difference = 1 / (1 - 0.5**plan.scheme.order)
    error, at_end = (error_per_difference * d for d in (found.difference, found.projected))
    if found.difference > 1.5 * AGREED if automatic else error > SPOILT:
        size = f"about {error:.0%} of" if error < 1 else "more than"
        better = advice(run, plan.step / _shortening(plan, found.difference))
        subject = f"even a step of {step}" if automatic else f"time.step = {step}"
        warn(
            f"in a trial against half of it, {subject} was off by {size} the signal's range. "
            f"Use {better}, and check with `fieldsim convergence`."
        )
    elif automatic and at_end > 3 * AGREED:
        better = advice(run, plan.step / _shortening(plan, found.projected))
        warn(
            f"at the step of {step}, the phase of the run's oscillations drifts, perhaps by "
            f"{min(at_end, 1):.0%} of the signal's range at the end. If it matters, use {better}."
        )
    if _is_disturbed(run) and 0 < found.faintness < 100 * np.finfo(plan.dtype).eps:
        warn(
            f"a recorded signal varies by only {found.faintness:.1g} of its size, which "
            f'{run.time.precision} barely resolves. Use precision = "float64", or record its '
            "distance from rest."
        )


def _compare(plan: Plan, start: Start, rehearsals: list[Rehearsal]) -> _Comparison:
    differences, projections, both_fail = [0.0], [0.0], False
    extremes: list[Extreme] = []
    lows, highs = [], []
    for rehearsal in rehearsals:
        staged = rehearsal.staged(plan)
        halved = replace(staged, run=staged.run.with_time(step=plan.step / 2))
        coarse, fine = (rehearsal.trace(version, plan, start) for version in (staged, halved))
        gaps = _gaps(coarse, fine)
        if not all(np.isfinite(frames).all() for frames in fine.frames):
            differences.append(math.inf)
            both_fail = True
            continue
        growth = _growth(gaps, plan.run.time.duration / rehearsal.span)
        if plan.run.has_noise or rehearsal.begin:
            growth = 1
        if _largest(gaps) * growth > (_AGREED_IF_SMALL if rehearsal.is_all_of(plan) else AGREED):
            nudged = _gaps(rehearsal.trace(halved, plan, start, nudged=True), fine)
            chaotic = [np.maximum.accumulate(gap) > _CHAOTIC for gap in nudged]
            if any(flags.any() for flags in chaotic):
                gaps = [np.where(f, 0, gap) for f, gap in zip(chaotic, gaps, strict=True)]
                growth = 1
        differences.append(_largest(gaps))
        projections.append(_largest(gaps) * growth)
        extremes += fine.extremes.values()
        lows.append([frames.min() for frames in fine.frames])
        highs.append([frames.max() for frames in fine.frames])
    faintness = math.inf
    if lows:
        low, high = np.min(lows, axis=0), np.max(highs, axis=0)
        sizes = np.maximum(np.abs(low), np.abs(high))
        judged = (sizes > 0) & np.repeat(_follow_the_state(plan), staged.run.members)
        faintness = float(((high - low)[judged] / sizes[judged]).min(initial=math.inf))
    limit = limit_at(plan, extremes)
    return _Comparison(
        max(differences), max(differences + projections), faintness, both_fail, limit
    )


def _follow_the_state(plan: Plan) -> list[bool]:
    """For each recorded signal. An input may well be constant."""
    variables, formulas = set(plan.system.variables), plan.system.recorded
    names = [name for recording in plan.run.recordings for name in recording.variables]
    return [bool(names_in(formulas[name]) & variables) for name in names]


def _gaps(trace: Trace, reference: Trace) -> list[NDArray]:
    """For each variable and frame, the largest difference as a share of the variable's range."""
    gaps = []
    largest = max((abs(extreme.score) for extreme in reference.extremes.values()), default=0)
    with np.errstate(all="ignore"):
        for frames, right in zip(trace.frames, reference.frames, strict=True):
            apart = np.abs(frames - right).max(axis=1)
            scale = max(np.ptp(right), 1e-5 * np.abs(right).max(), 1e-30)
            if np.ptp(right) < 0.6 * np.ptp(frames):
                # What shrinks with the step is the error of a signal that is really zero.
                scale = max(scale, _NEGLIGIBLE * largest)
            gaps.append(np.nan_to_num(apart / scale, nan=math.inf))
    return gaps


def _largest(gaps: list[NDArray]) -> float:
    return float(max(gap.max() for gap in gaps))


def _growth(gaps: list[NDArray], longer: float) -> float:
    """The error in an oscillation's phase rises in proportion to time. Other errors level off."""
    early = _largest([gap[: (len(gap) + 1) // 2] for gap in gaps])
    return max(longer, 1) if _largest(gaps) > 1.5 * early else 1
