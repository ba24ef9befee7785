"""Checking the step, as a run goes, against the states that it really reaches.

The checks fall on the same steps whatever the split, and only read the state.
"""

import math

from fieldsim.backends.base import Backend
from fieldsim.equations.units import format_time
from fieldsim.errors import warn
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.step_limit import SAFETY
from fieldsim.numerics.timestep import advice
from fieldsim.parallel.communicator import Communicator
from fieldsim.simulation.reached import extremes_of, limit_at, most_extreme

# A check takes as long as some tens of steps, and there are this many between two.
_STEPS_APART = 2000
_FEWEST, _MOST = 2, 32
# A rate must outgrow what the scheme resolves, and by this factor what was foreseen.
_BEYOND_FORESEEN = 2


class Watch:
    """`foreseen` is the fastest rate for which the step was tried."""

    def __init__(self, plan: Plan, foreseen: float) -> None:
        self._plan, self._warned = plan, False
        resolved = max(plan.scheme.resolution, plan.scheme.coarse / 2) / plan.step
        self._fastest = max(_BEYOND_FORESEEN * foreseen, resolved)
        checks = min(max(plan.steps // _STEPS_APART, _FEWEST), _MOST)
        # After whole frames, so that batches stay alike.
        period = min(plan.steps_per_frame)
        self._interval = period * math.ceil(plan.steps / checks / period)

    def last_until(self, steps: int) -> int:
        return steps - steps % self._interval

    def next_after(self, steps: int) -> int:
        return min((steps // self._interval + 1) * self._interval, self._plan.steps)

    def check(self, backend: Backend, communicator: Communicator, steps: int) -> None:
        if self._warned:
            return
        plan, time = self._plan, steps * self._plan.step
        extremes = most_extreme(communicator.share(extremes_of(backend, time)))
        if (limit := limit_at(plan, extremes.values())) is None:
            return
        if not limit.allows(plan.step):
            fault, enough = "is unstable", SAFETY * limit.below(plan.step)
            if limit.fewest_substeps(plan.step) > plan.substeps:
                # A new run would choose its sub-steps from the start again.
                enough = min(enough, limit.longest_substep)
        elif limit.fastest_rate > self._fastest:
            fault = f"is too long for its rates of {limit.fastest_rate:.3g} /s"
            enough = plan.scheme.resolution / limit.fastest_rate
        else:
            return
        self._warned = True
        warn(
            f"by t = {format_time(time)} the run has reached a state in which its step of "
            f"{format_time(plan.step, 4)} {fault}, so its results may be wrong. Run it again "
            f"with {advice(plan.run, enough)} under [time]."
        )
