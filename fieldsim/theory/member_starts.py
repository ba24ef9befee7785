"""The equilibrium of each member of an ensemble."""

import numpy as np

from fieldsim.arrays import Array
from fieldsim.description.run import Run
from fieldsim.description.system import System
from fieldsim.errors import BadInput
from fieldsim.theory.equilibria import equilibria_of
from fieldsim.theory.start import State, resting_system, state_to_step, stepped_equilibria

# Searched together, equilibria come out the same to the last bit of a float32, but not of a
# float64. So that precision, and a few sets of values, are searched one by one.
_FEW, _AT_ONCE = 8, 1024


def member_equilibria(run: Run, system: System) -> dict[str, Array]:
    """For each variable that is stepped, its value in each member."""
    names = list(run.member_values)
    table = np.array(list(run.member_values.values()))
    sets, firsts, places = np.unique(table, axis=1, return_index=True, return_inverse=True)
    found = {name: np.full(sets.shape[1], np.nan) for name in system.variables}
    if sets.shape[1] > _FEW and run.time.precision == "float32":
        search = equilibria_of(run.model) if run.equilibrium else stepped_equilibria(system, run)
        for first in range(0, sets.shape[1], _AT_ONCE):
            some = sets[:, first : first + _AT_ONCE]
            values = run.typical_values | dict(zip(names, some, strict=True))
            states = search.for_many(values, some.shape[1], (run.equilibrium or 1) - 1)
            for name, column in found.items():
                column[first : first + _AT_ONCE] = states[name]
    for index in np.flatnonzero(np.isnan(found[system.variables[0]])):
        state = _alone(run, system, int(firsts[index]))
        for name, column in found.items():
            column[index] = state[name]
    return {name: column[places.ravel()] for name, column in found.items()}


def _alone(run: Run, system: System, position: int) -> State:
    assert run.ensemble
    title = run.ensemble.title(int(run.ensemble.numbers[position]))
    try:
        _, resting = resting_system(run.with_members(np.array([position])), None, system)
    except BadInput as error:
        raise BadInput(f"at {title}: {error}") from None
    if resting is None:
        raise BadInput(
            f"at {title}: {run.model.name} has no uniform equilibrium that could be found. Leave "
            'that value out, or start from state = "zero" under [initial].'
        )
    return state_to_step(system, resting)
