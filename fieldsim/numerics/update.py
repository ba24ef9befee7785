"""One step of a run and the observers of its recordings, as formulas with no numbers in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy

from fieldsim.numerics.schemes import Scheme, Terms
from fieldsim.numerics.stages import Stage, around, carry, velocity
from fieldsim.numerics.wiring import FRAME, Wiring, present_tap


@dataclass(frozen=True, eq=False)
class Update:
    """`fields` are the state; the first `lateral` of them are seen by neighbours. `scratch` fields
    only carry values from one stage to the next. `histories` is what each step adds to the past.
    The last `busy` of the fields and scratch fields are all that a sub-step needs of the site.
    """

    fields: tuple[str, ...]
    lateral: int
    scratch: tuple[str, ...]
    busy: int
    stages: tuple[Stage, ...]
    observers: tuple[Stage, ...]
    histories: Mapping[str, sympy.Expr]
    wiring: Wiring

    @cached_property
    def names(self) -> frozenset[str]:
        """All that the stages and observers read, and the taps that they write through."""
        stages = self.stages + self.observers
        return frozenset(name for stage in stages for name in (*stage.reads, *stage.keeps))

    @cached_property
    def taps(self) -> dict[str, str | None]:
        """Those of the wiring's that are used."""
        backs = {back for name, back in self.wiring.taps if name in self.names}
        return {name: back for name, back in self.wiring.taps if name in self.names | backs}


@lru_cache(maxsize=32)
def discretise(terms: Terms, scheme: Scheme, recordings: tuple[tuple[str, ...], ...]) -> Update:
    """`recordings` has the variables of each. Runs that differ only in numbers share the result."""
    system = terms.system
    stages = scheme.stages(terms)
    observers = [_observer(terms, variables) for variables in recordings]
    histories = {name: terms.value(value, FRAME) for name, value in terms.wiring.histories}
    stages[0].keeps = {present_tap(name): value for name, value in histories.items()}

    state = system.variables + [velocity(equation.variable) for equation in system.of_order(2)]
    if terms.compensated:
        state += [carry(name) for name in state]
    read = {name for stage in stages + observers for name in stage.reads}
    lateral = [name for name in state if around(name) in read]
    local = [name for name in state if name not in lateral]
    scratch = list(dict.fromkeys(n for stage in stages for n in stage.writes if n not in state))
    repeated = {name for stage in stages if stage.repeats != 1 for name in stage.reads}
    local.sort(key=lambda name: name in repeated)
    return Update(
        fields=(*lateral, *local),
        lateral=len(lateral),
        scratch=tuple(scratch),
        busy=len(repeated & set(local)) + len(scratch) if repeated else 0,
        stages=tuple(stages),
        observers=tuple(observers),
        histories=histories,
        wiring=terms.wiring,
    )


def _observer(terms: Terms, variables: tuple[str, ...]) -> Stage:
    stage = Stage()
    for name in variables:
        scale = sympy.Rational(terms.system.scales[name])
        stage.set(name, terms.value(terms.system.recorded[name], FRAME) / scale)
    return stage
