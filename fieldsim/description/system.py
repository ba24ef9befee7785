"""The equations that one run needs: no terms that are switched off, and no variable twice."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from fieldsim.description.occurring import range_of
from fieldsim.description.run import Run
from fieldsim.equations.declarations import Equation, Variable, names_in, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import SIDEWAYS, delayed, gaussian_mean, laplacian, uniform
from fieldsim.equations.units import format_quantity, parse_unit
from fieldsim.errors import BadInput


@dataclass(frozen=True)
class System:
    """`aliases` leads from each live variable of the model to the one that is stepped for it.
    `waves` are the variables whose own Laplacian drives them. `rests` has the rest value of each
    of the model's variables, and `scales` the size of each recorded quantity's unit.
    `pasts` has what the model declares of a quantity before time zero."""

    equations: tuple[Equation, ...]
    recorded: Mapping[str, sympy.Expr]
    signal: sympy.Expr
    aliases: Mapping[str, str]
    waves: frozenset[str]
    rests: Mapping[str, sympy.Expr]
    scales: Mapping[str, Fraction]
    pasts: Mapping[sympy.Expr, sympy.Expr]

    def __hash__(self) -> int:
        return hash((self.equations, self.signal))

    @property
    def variables(self) -> list[str]:
        return [equation.variable for equation in self.equations]

    def of_order(self, order: int) -> list[Equation]:
        return [equation for equation in self.equations if equation.order == order]

    @property
    def wave_equations(self) -> list[Equation]:
        return [equation for equation in self.of_order(2) if equation.variable in self.waves]

    @property
    def terms(self) -> sympy.Tuple:
        return sympy.Tuple(
            *(equation.terms for equation in self.equations), *self.recorded.values()
        )


def specialise(
    run: Run, starts: Mapping[str, Hashable] | None = None, free: Collection[str] = ()
) -> System:
    """Variables with different `starts` are kept apart, as are those with different bumps.
    The terms of the `free` parameters stay, even if those are zero."""
    model, definitions = run.model, run.model.definitions()
    constants = {name: value for name, value in run.constants.items() if name not in free}
    zeros = {symbol(name): sympy.S.Zero for name, value in constants.items() if value == 0}
    zeros |= dict.fromkeys(_vanishing(definitions.values(), constants), sympy.S.Zero)

    def simplified(expression: sympy.Expr) -> sympy.Expr:
        result = expression.xreplace(zeros)
        if result.has(sympy.zoo, sympy.nan):
            raise BadInput(_division_by_zero(expression, zeros))
        return uniform(result) if run.geometry.sites == 1 else result

    def meaning(name: str) -> sympy.Expr:
        return definitions.get(symbol(name), symbol(name))

    full = {equation.variable: equation for equation in model.written_out()}
    waves = _waves(full)
    equations = {
        name: Equation(
            name, simplified(equation.drive), equation.damping and simplified(equation.damping)
        )
        for name, equation in full.items()
    }
    recorded = {
        name: simplified(meaning(name))
        for recording in run.recordings
        for name in recording.variables
    }
    signal = simplified(meaning(model.signal))

    # A variable is left out only if a zero has cut it off from the model's output.
    wanted = names_in(sympy.Tuple(signal, *recorded.values())) | {b.variable for b in run.bumps}
    wanted |= set(full) - _upstream(full, names_in(meaning(model.signal)))
    needed = _upstream(equations, wanted)
    live = {name: equation for name, equation in equations.items() if name in needed}

    rests = rest_values(run)
    bumps = [
        (b.variable, (np.asarray(b.amplitude).tobytes(), b.centre, b.width))
        for b in run.member_bumps
    ]
    # Two inputs with noise or stimuli of their own are never the same, whatever their means.
    firsts = _firsts({**run.parameters, **run.constants})
    equal = {symbol(name): symbol(first) for name, first in firsts.items()}
    set_at_start = {
        name: start.xreplace(equal) if isinstance(start, sympy.Expr) else start
        for name, start in run.set_at_start.items()
    }
    apart = _kept_apart_by_pasts(list(map(meaning, model.pasts)), [*full.values()], recorded)
    kinds = {
        name: (
            name in waves,
            rests[name],
            tuple(kind for variable, kind in bumps if variable == name),
            (starts or {}).get(name),
            set_at_start.get(name),
            name if name in apart else None,
        )
        for name in live
    }
    aliases = _twins(live, kinds, equal)
    rule = {symbol(name): symbol(alias) for name, alias in aliases.items()}
    return System(
        tuple(equation.replaced(rule) for name, equation in live.items() if aliases[name] == name),
        {name: formula.xreplace(rule) for name, formula in recorded.items()},
        signal.xreplace(rule),
        aliases,
        waves,
        {name: variable.rest for name, variable in model.of_kind(Variable).items()},
        {name: parse_unit(model.declared[name].unit).scale for name in recorded},
        {simplified(meaning(name)).xreplace(rule): past for name, past in model.pasts.items()},
    )


def require_allowed_values(run: Run) -> None:
    for expression, otherwise in run.model.requirements:
        if not range_of(expression, run, run.time.duration)[0] >= -1e-12:
            raise BadInput(otherwise)


def require_usable_lengths(run: Run) -> None:
    """The spacing, and the widths of Gaussian means."""
    model = run.model
    written = [*(each.terms for each in model.equations.values()), *model.definitions().values()]
    if run.geometry.spacing and not any(term.has(gaussian_mean) for term in written):
        return
    terms = specialise(run).terms
    if run.geometry.spacing is None and terms.has(laplacian, gaussian_mean):
        raise BadInput(
            'grid.spacing is missing, and the equations need it. Add spacing = "1 mm" or the like.'
        )
    for width in {call.args[1] for call in terms.atoms(gaussian_mean)}:
        if varying := names_in(width) - set(run.constants):
            is_varied = varying & set(run.member_values)
            way_out = "use `fieldsim sweep` to vary it" if is_varied else "give it one value"
            raise BadInput(f"the width {width} of a gaussian_mean must be constant, so {way_out}.")
        (value,) = array_function([width])({n: np.float64(v) for n, v in run.constants.items()})
        if not 0 < value < np.inf:
            given = format_quantity(np.nan_to_num(value), "mm", 6)
            raise BadInput(f"the width {width} of a gaussian_mean is {given}. Make it positive.")


def enters_linearly(name: str, system: System) -> bool:
    """Whether the equations only ever add it, perhaps times a factor."""

    def is_linear(term: sympy.Basic) -> bool:
        holders = [part for part in term.args if part.has(symbol(name))]
        if not holders:
            return True
        return (term.is_Add or (term.is_Mul and len(holders) == 1)) and all(map(is_linear, holders))

    return all(is_linear(term) for equation in system.equations for term in equation.terms)


def why_not_finite(run: Run, system: System, values: Mapping[str, float]) -> str:
    numbers = {name: np.float64(value) for name, value in values.items()}
    for part in sympy.postorder_traversal(system.terms):
        if isinstance(part, sympy.Expr) and (names := names_in(part)) and names <= set(values):
            with np.errstate(all="ignore"):
                if not np.isfinite(array_function([part])(numbers)[0]):
                    units = {name: run.model.unit_of(name) for name in sorted(names)}
                    given = [f"{n} = {format_quantity(values[n], u, 6)}" for n, u in units.items()]
                    return f"{part} is not finite with {', '.join(given)}. Change one of them."
    return "the equations are not finite at the start. Check the parameters and their units."


def rest_values(run: Run) -> dict[str, float]:
    variables = run.model.of_kind(Variable)
    values = array_function([variable.rest for variable in variables.values()])(run.typical_values)
    return dict(zip(variables, map(float, values), strict=True))


def member_rest_values(run: Run) -> dict[str, Any]:
    """An array for any that differs among the members."""
    variables = run.model.of_kind(Variable)
    evaluate = array_function([variable.rest for variable in variables.values()])
    values = evaluate(run.typical_values | run.member_values)
    return {n: v if np.ndim(v) else float(v) for n, v in zip(variables, values, strict=True)}


def _vanishing(formulas: Iterable[sympy.Expr], constants: Mapping[str, float]) -> list[sympy.Expr]:
    """The sums of constants that come to zero, and so switch terms off as a parameter can."""
    sums = [formula for formula in formulas if formula.is_Add and names_in(formula) <= {*constants}]
    sums = [formula for formula in sums if not formula.has(delayed, *SIDEWAYS)]
    with np.errstate(all="ignore"):
        values = array_function(sums)({n: np.float64(value) for n, value in constants.items()})
    return [formula for formula, value in zip(sums, values, strict=True) if value == 0]


def _division_by_zero(expression: sympy.Expr, zeros: Mapping[sympy.Symbol, sympy.Expr]) -> str:
    alone = [z for z in zeros if expression.xreplace({z: sympy.S.Zero}).has(sympy.zoo, sympy.nan)]
    names = " or ".join(str(zero) for zero in alone or [z for z in zeros if expression.has(z)])
    return f"the equations divide by zero with {names} = 0. Give it another value."


def _waves(equations: Mapping[str, Equation]) -> frozenset[str]:
    """But not one that also sees a wave in any other way than through the stencil."""
    found = {name for name, each in equations.items() if each.drive.has(laplacian(symbol(name)))}

    def is_plain(call: sympy.Expr) -> bool:
        is_stencil = len(call.args) == 1 and call.args[0].is_Symbol
        return is_stencil or names_in(call).isdisjoint(found)

    return frozenset(n for n in found if all(map(is_plain, equations[n].terms.atoms(*SIDEWAYS))))


def _upstream(equations: Mapping[str, Equation], names: Iterable[str]) -> set[str]:
    found: set[str] = set()
    pending = set(names)
    while pending := (pending & set(equations)) - found:
        found |= pending
        pending = {name for variable in pending for name in names_in(equations[variable].terms)}
    return found


def _kept_apart_by_pasts(
    with_pasts: list[sympy.Expr], equations: list[Equation], recorded: Mapping[str, sympy.Expr]
) -> set[str]:
    """A past is found by its quantity's formula. Merging its variables is safe only if that
    formula has a parameter which no other delayed formula has, and so stays unlike them."""
    variables = {equation.variable for equation in equations}
    terms = sympy.Tuple(*(equation.terms for equation in equations), *recorded.values())
    values = {call.args[0] for call in terms.atoms(delayed)}
    apart: set[str] = set()
    for quantity in with_pasts:
        others = sympy.Tuple(*(values - {quantity}))
        if names_in(quantity) - variables <= names_in(others):
            apart |= names_in(quantity) & variables
    return apart


def _twins(
    equations: Mapping[str, Equation],
    kinds: Mapping[str, Hashable],
    equal: dict[sympy.Symbol, sympy.Symbol],
) -> dict[str, str]:
    """Start with all alike, and part any two whose equations differ, until nothing changes."""
    aliases = _firsts(kinds)
    while True:
        rule = equal | {symbol(name): symbol(alias) for name, alias in aliases.items()}
        refined = _firsts(
            {
                name: (aliases[name], equation.order, equation.terms.xreplace(rule))
                for name, equation in equations.items()
            }
        )
        if refined == aliases:
            return aliases
        aliases = refined


def _firsts(keys: Mapping[str, Hashable]) -> dict[str, str]:
    """For each name, the first name that has the same key."""
    seen: dict[Hashable, str] = {}
    return {name: seen.setdefault(key, name) for name, key in keys.items()}
