"""Roughly how much arithmetic a run takes."""

import math
import re

from fieldsim.numerics.plan import Plan
from fieldsim.numerics.timestep import MOST_AUTOMATIC_SUBSTEPS, fitting_step, resolving_step

# Floating-point instructions for the generated code's calls; anything else is one.
_CALLS = {"power_of_two(": 12, "reciprocal(": 5, "hyperbolic_tangent(": 30}
_STENCIL = 4
# At each site: a plane of noise, a wave's sub-step, and that wave's source at the step's end.
_NOISE_PLANE, _SUBSTEP, _SOURCE = 100, 14, 20


def operations_per_site(plan: Plan) -> int:
    """In one step."""
    total = 0
    bodies = re.findall(r"void stage_.*?\n\}", plan.code.source, re.DOTALL)
    for body, repeats in zip(bodies, plan.repeats, strict=True):
        calls = sum(body.count(call) * (cost - 1) for call, cost in _CALLS.items())
        stencils = _STENCIL * len(set(re.findall(r"around\[\d+\]", body)))
        total += repeats * (body.count("const real v") - body.count("= TAP") + calls + stencils)
    return total


def multirate_gain(plan: Plan) -> float:
    """How many times as fast a `central` run would step with sub-steps for its waves."""
    waves, system = len(plan.system.wave_equations), plan.system
    if plan.run.time.scheme != "central" or not (waves and plan.update.lateral):
        return 1
    longest = resolving_step(plan.run.with_time(scheme="multirate"), system, plan.limit)
    if longest < 1.5 * plan.step:
        return 1
    substep = plan.limit.longest_wave_step
    step = fitting_step(plan.run, min(longest, MOST_AUTOMATIC_SUBSTEPS * substep))
    if step <= substep:
        return 1
    noise = sum(_NOISE_PLANE / field.interval for field in plan.forcing.noises.values())
    local = operations_per_site(plan)
    extra = waves * (_SOURCE + _SUBSTEP * (math.ceil(step / substep) - 1))
    return (local / plan.step + noise) / ((local + extra) / step + noise)
