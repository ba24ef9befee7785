"""Choosing the step, or checking the one that the run file gives."""

import math
from fractions import Fraction

import sympy

from fieldsim.description.noise_shape import plane_interval
from fieldsim.description.occurring import range_of
from fieldsim.description.run import Run
from fieldsim.description.system import System, enters_linearly
from fieldsim.equations.declarations import TIME, names_in, symbol
from fieldsim.equations.operators import laplacian
from fieldsim.equations.units import format_quantity, format_time
from fieldsim.errors import BadInput, warn
from fieldsim.numerics.clockwork import time_scale_of_formulas
from fieldsim.numerics.schemes import SCHEMES
from fieldsim.numerics.step_limit import SAFETY, StepLimit

# More sub-steps than this gain little, and deepen the halos.
MOST_AUTOMATIC_SUBSTEPS = 32
STEPS_PER_PLANE = 4
MOST_STEPS = 10**13


def whole_steps(interval: float, step: float) -> int | None:
    count = round(interval / step)
    return count if count and math.isclose(count * step, interval, rel_tol=1e-11) else None


def choose_step(run: Run, system: System, limit: StepLimit) -> float:
    given = run.time.step
    step = _first_guess(run, system, limit) if given is None else given
    if given is not None:
        _require_stable(run, system, limit, given)
    intervals = {f"{recording.key}.every": recording.every for recording in run.recordings}
    for key, interval in (intervals | {"time.duration": run.time.duration}).items():
        if whole_steps(interval, step) is None:
            nearest = format_time(max(1, round(interval / step)) * step, 12)
            other = ', or use step = "auto"' if given and key in intervals else ""
            raise BadInput(
                f"{key} = {format_time(interval, 12)} is no multiple of the step, "
                f'{format_time(step, 12)}. Make it "{nearest}"{other}.'
            )
    if run.time.duration / step > MOST_STEPS:
        raise BadInput(
            f"time.duration takes {run.time.duration / step:.1e} steps of {format_time(step)}, "
            "which would never finish. Check both, and the model's rates."
        )
    return step


def fitting_step(run: Run, largest: float) -> float:
    """The longest step up to `largest` that divides every frame interval."""
    common = _common_divisor([recording.every for recording in run.recordings])
    # The duration has a say only if it falls between frames.
    with_duration = _common_divisor([float(common), run.time.duration])
    if with_duration >= min(largest, float(common)) / 4:
        common = with_duration
    return float(common / math.ceil(common / largest * (1 - 1e-9)))


def advice(run: Run, largest: float) -> str:
    """A line for the run file, with a step up to `largest` that fits and has few digits."""
    common = _common_divisor([run.time.duration, *(r.every for r in run.recordings)])
    needed = common / Fraction(largest) * Fraction(1 - 1e-9)
    parts = min(n for two in range(60) for five in range(26) if (n := 2**two * 5**five) >= needed)
    return f'step = "{format_time(float(common / parts), 14)}"'


def _first_guess(run: Run, system: System, limit: StepLimit) -> float:
    common = float(_common_divisor([recording.every for recording in run.recordings]))
    if common < min(1e-5, *(recording.every / 2 for recording in run.recordings)):
        raise BadInput(
            f"the recordings' intervals have only {format_time(common)} in common. "
            "Make each a multiple of the shortest."
        )
    longest = min(common, resolving_step(run, system, limit))
    longest = min(longest, MOST_AUTOMATIC_SUBSTEPS * limit.longest_substep)
    return fitting_step(run, min(longest, SAFETY * limit.below(2 * longest)))


def resolving_step(run: Run, system: System, limit: StepLimit) -> float:
    """The longest that follows the model's rates and all that drives it, stable or not."""
    limits = [math.inf]
    if limit.fastest_rate:
        limits.append(SCHEMES[run.time.scheme].resolution / limit.fastest_rate)
    for drive in run.inputs.values():
        if drive.noise and not drive.noise.density:
            limits.append(drive.noise.hold or plane_interval(drive.noise) / STEPS_PER_PLANE)
        limits += [stimulus.time_scale for stimulus in drive.stimuli]
    limits += _course_limits(run, system).values()
    return min(limits)


def _course_limits(run: Run, system: System) -> dict[str, float]:
    """An input that is only added is served by its mean over a step. No other course is."""
    used = names_in(system.terms)
    limits: dict[str, float] = {}
    for name, course in run.courses:
        if name in used and not (name in run.inputs and enters_linearly(name, system)):
            limits[name] = min(limits.get(name, math.inf), course.time_scale)
    if TIME.name in used:
        limits[TIME.name] = time_scale_of_formulas(system.terms, run)
    return limits


def _common_divisor(intervals: list[float]) -> Fraction:
    exact = [Fraction(repr(interval)) for interval in intervals]
    denominator = math.lcm(*(fraction.denominator for fraction in exact))
    return Fraction(math.gcd(*(int(fraction * denominator) for fraction in exact)), denominator)


def _require_stable(run: Run, system: System, limit: StepLimit, step: float) -> None:
    if (longest := limit.below(step)) < step:
        cause = _what_limits(run, system, limit, longest)
        digit = 10 ** (math.floor(math.log10(longest)) - 1)
        raise BadInput(
            f"time.step = {format_time(step)} is unstable {cause}.\n"
            f'Use at most {format_time(longest // digit * digit, 2)}, or step = "auto".'
        )
    if step * limit.fastest_rate > SCHEMES[run.time.scheme].coarse:
        warn(
            f"time.step = {format_time(step)} is stable but coarse for a model with rates of "
            f'{limit.fastest_rate:.0f} /s, so the results may be inaccurate. Try step = "auto".'
        )
    for name, longest in _course_limits(run, system).items():
        if step > 2.001 * longest:
            warn(
                f"time.step = {format_time(step)} is too long to follow the course of {name}. "
                f'Use {advice(run, longest)} or "auto".'
            )
    for name, drive in run.inputs.items():
        if drive.noise and (interval := plane_interval(drive.noise.held_for(step))) < step * (
            1 - 1e-11
        ):
            raise BadInput(
                f"time.step = {format_time(step)} is too long to follow the noise of {name}.\n"
                f'Use at most {format_time(interval, 3)}, or step = "auto".'
            )


def _what_limits(run: Run, system: System, limit: StepLimit, longest: float) -> str:
    if longest * limit.fastest_rate > 1 or not system.terms.has(laplacian):
        return f"for the model's fastest rate, {limit.fastest_rate:.0f} /s"
    speeds = {
        name
        for equation in system.equations
        for term in equation.drive.atoms(sympy.Mul)
        if any(isinstance(factor, laplacian) for factor in term.args)
        for name in names_in(term) & set(run.parameters)
    }
    largest = {name: range_of(symbol(name), run, math.inf)[1] for name in sorted(speeds)}
    causes = [
        f"{n} = {format_quantity(v, run.model.declared[n].unit, 6)}" for n, v in largest.items()
    ]
    spacing = format_quantity(run.geometry.spacing or 0, "mm", 6)
    return f"{'for ' if causes else ''}{', '.join(causes)} at {spacing} spacing".strip()
