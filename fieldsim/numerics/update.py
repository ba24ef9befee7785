"""One step of a run and the observers of its recordings, as formulas with no numbers in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy

from fieldsim.equations.declarations import symbol
from fieldsim.equations.operators import SIDEWAYS, laplacian, neighbour_mean
from fieldsim.numerics.schemes import Scheme, Terms
from fieldsim.numerics.stages import SPACING, Stage, around, carry, velocity
from fieldsim.numerics.wiring import FRAME, Wiring, present_tap

STEP_KIND = -1


@dataclass(frozen=True)
class Filter:
    """Turns the plane `source` into the plane `name`: by a Gaussian mean of that `width`, or
    without one by the stencil, for a Laplacian or for a mean that `averages` the neighbours."""

    name: str
    width: sympy.Expr | None
    averages: bool

    @property
    def source(self) -> str:
        return f"{self.name}.source"


@dataclass(frozen=True)
class Phase:
    """First the whole sheet passes through some `filters`. Then come some `stages`, or else the
    observer of recording `kind`."""

    kind: int
    filters: range
    stages: range


@dataclass(frozen=True, eq=False)
class Update:
    """`fields` are the state; the first `lateral` of them are seen by neighbours. `scratch` fields
    only carry values from one stage to the next. `histories` is what each step adds to the past.
    The last `busy` of the fields and scratch fields are all that a sub-step needs of the site.

    `phases` are those of a step, under STEP_KIND, and of each recording's frame. There is just one
    of each, unless something looks sideways at more than a stored field and its neighbours.
    """

    fields: tuple[str, ...]
    lateral: int
    scratch: tuple[str, ...]
    busy: int
    stages: tuple[Stage, ...]
    observers: tuple[Stage, ...]
    histories: Mapping[str, sympy.Expr]
    wiring: Wiring
    filters: tuple[Filter, ...]
    phases: Mapping[int, Sequence[Phase]]

    @cached_property
    def names(self) -> frozenset[str]:
        """All that the stages and observers read, and the taps that they write through."""
        stages = self.stages + self.observers
        return frozenset(name for stage in stages for name in (*stage.reads, *stage.keeps))

    @cached_property
    def taps(self) -> dict[str, str | None]:
        """Those of the wiring's that are used."""
        backs = {back for name, back in self.wiring.taps if name in self.names}
        used = {name: back for name, back in self.wiring.taps if name in self.names | backs}
        return used | {name: None for each in self.filters for name in (each.source, each.name)}


@lru_cache(maxsize=32)
def discretise(terms: Terms, scheme: Scheme, recordings: tuple[tuple[str, ...], ...]) -> Update:
    """`recordings` has the variables of each. Runs that differ only in numbers share the result."""
    system = terms.system
    stages = scheme.stages(terms)
    observers = [_observer(terms, variables) for variables in recordings]
    histories = {name: terms.value(value, FRAME) for name, value in terms.wiring.histories}
    stages[0].keeps = {present_tap(name): value for name, value in histories.items()}

    filters: list[Filter] = []
    stages, phases = _in_phases(stages, observers, filters)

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
        filters=tuple(filters),
        phases=phases,
    )


def _in_phases(
    steps: list[Stage], observers: list[Stage], filters: list[Filter]
) -> tuple[list[Stage], dict[int, list[Phase]]]:
    """Before a stage that needs filters comes one that prepares their sources, and ends a phase."""
    stages: list[Stage] = []
    phases: dict[int, list[Phase]] = {}
    for kind, group in [(STEP_KIND, steps), *((i, [each]) for i, each in enumerate(observers))]:
        first, due = len(stages), range(0)
        phases[kind] = []
        for stage in group:
            known = len(filters)
            if preparing := _take_out_filters(stage, filters):
                stages.append(preparing)
                phases[kind].append(Phase(STEP_KIND, due, range(first, len(stages))))
                first, due = len(stages), range(known, len(filters))
            stages += [stage] if kind == STEP_KIND else []
        phases[kind].append(Phase(kind, due, range(first, len(stages))))
    return stages, phases


def _take_out_filters(stage: Stage, filters: list[Filter]) -> Stage | None:
    """Have the stage read planes for all that still looks sideways. Their filters join `filters`,
    and a stage that prepares the sources is returned."""
    preparing, rule = Stage(), {}
    for call in sorted(
        sympy.Tuple(*stage.lines.values()).atoms(*SIDEWAYS), key=sympy.default_sort_key
    ):
        value, *width = call.args
        averages = isinstance(call, neighbour_mean)
        filters.append(new := Filter(f"filter.{len(filters)}", next(iter(width), None), averages))
        preparing.keeps[new.source], rule[call] = value, symbol(new.name)
        if isinstance(call, laplacian):
            rule[call] /= SPACING**2
        elif averages:
            rule[call] = value + rule[call] / 4
    if not rule:
        return None
    stage.lines = {name: line.xreplace(rule) for name, line in stage.lines.items()}
    return preparing


def _observer(terms: Terms, variables: tuple[str, ...]) -> Stage:
    stage = Stage()
    for name in variables:
        scale = sympy.Rational(terms.system.scales[name])
        stage.set(name, terms.value(terms.system.recorded[name], FRAME) / scale)
    return stage
