"""The most extreme states that a run has reached, and the step that they allow."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fieldsim.backends.base import Backend
from fieldsim.description.courses import Course
from fieldsim.description.run import Run, Value
from fieldsim.geometry.torus import Excerpt
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.step_limit import StepLimit
from fieldsim.theory.linear import Linearisation
from fieldsim.theory.start import State, lineariser_of


@dataclass(frozen=True)
class Extreme:
    """The `site` at which a variable is lowest or highest, as its member, row and column. The
    lower its `score`, the more so."""

    score: float
    site: tuple[int, int, int]
    time: float
    state: State


# By the variable, and -1 for its highest or 1 for its lowest.
Extremes = dict[tuple[str, int], Extreme]


def extremes_of(backend: Backend, time: float) -> Extremes:
    run, origins, found = backend.plan.run, backend.plan.origins, {}
    fields = {name: backend.get(name) for name in backend.plan.system.variables}
    for name, values in fields.items():
        if run.ensemble and not np.isfinite(values).all():
            values = np.ma.masked_invalid(values)
        for sign, position in ((1, values.argmin()), (-1, values.argmax())):
            row, column = divmod(int(position), run.geometry.columns)
            rows = np.array([backend.slab.top + row])
            state = {
                n: float(field[row, column]) + np.asarray(run.on_rows(origins[n], rows)).item()
                for n, field in fields.items()
            }
            if np.isfinite(list(state.values())).all():
                y, x = (
                    int(at[0, column]) for at in np.broadcast_arrays(*run.geometry.indices(rows))
                )
                member = int(run.ensemble.numbers[row // run.geometry.rows]) if run.ensemble else 0
                found[name, sign] = Extreme(sign * state[name], (member, y, x), time, state)
    return found


def most_extreme(candidates: Iterable[Extremes]) -> Extremes:
    """Ties go to the first site, so the split of the sheet does not show."""
    best: Extremes = {}
    for extremes in candidates:
        for key, extreme in extremes.items():
            if key not in best or (extreme.score, extreme.site) < (best[key].score, best[key].site):
                best[key] = extreme
    return best


def limit_at(plan: Plan, extremes: Iterable[Extreme]) -> StepLimit | None:
    """None if the model has no slopes in any of those states."""
    states: list[Linearisation] = []
    for extreme in {(extreme.site, extreme.time): extreme for extreme in extremes}.values():
        linear = lineariser_of(plan.system).at(_values_at(plan.run, extreme), extreme.state)
        states += linear.without_delays() if linear.is_finite else []
    if not states:
        return None
    return StepLimit(plan.system, plan.scheme, plan.run.geometry, states, plan.substeps)


def _values_at(run: Run, extreme: Extreme) -> dict[str, float]:
    """Of the parameters and inputs, but without their noise."""
    member, y, x = extreme.site
    site = Excerpt.of(run.geometry, np.array([[y]]), np.array([[x]]))

    def number(value: Value) -> float:
        if isinstance(value, Course):
            return value.at(np.array([extreme.time])).item()
        return value if isinstance(value, float) else value.on(site, np.array([member])).item()

    values = {name: number(value) for name, value in run.values.items()}
    for name, drive in run.inputs.items():
        values[name] += sum(number(s) * number(s.patch or 1.0) for s in drive.stimuli)
    return values
