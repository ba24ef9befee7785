"""A model: declarations and equations, checked as they are written."""

import math
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np
import sympy

from fieldsim.equations import dimensions
from fieldsim.equations.declarations import (
    TIME,
    Declared,
    Equation,
    Expression,
    Input,
    Parameter,
    Preset,
    Variable,
    names_in,
    symbol,
)
from fieldsim.equations.operators import SIDEWAYS, delayed, laplacian
from fieldsim.equations.transcript import Call, as_latex, noted
from fieldsim.equations.units import Dimension, parse_quantity, parse_unit, with_unit
from fieldsim.errors import BadInput, suggestion, warn

Term: TypeAlias = sympy.Expr | float
_Kind = TypeVar("_Kind", bound=Declared)
_COORDINATES = ("time", "y_m", "x_m", "checkpoint")


class Model:
    """The declarations and equations of a model.

    Units are checked as each line runs. Only the declaring methods are public; the attributes are
    fieldsim's own.

    Parameters
    ----------
    name : str
        What to call it.
    description : str
        A line about it.

    Examples
    --------
    >>> m = fieldsim.equations.Model("decay")
    >>> u = m.variable("u", "mV", initial=1)
    >>> m.first_order(u, tau=m.parameter("tau", "ms", default=100), drive=-u)
    >>> m.output(u)
    >>> frames = fieldsim.run({"model": m, "time": {"duration": "100 ms"}})
    >>> round(frames.u[-1].item(), 3)
    0.368
    """

    def __init__(self, name: str, description: str = "") -> None:
        self.name = name
        self.description = description
        self.declared: dict[str, Declared] = {}
        self.equations: dict[str, Equation] = {}
        self.groups: dict[str, tuple[str, ...]] = {}
        self.presets: dict[str, Preset] = {}
        self.requirements: list[tuple[sympy.Expr, str]] = []
        self.options: dict[str, object] = {}
        self.pasts: dict[str, sympy.Expr] = {}
        self.calls: list[Call] = []
        self._is_declaring = False
        self._output: str | None = None
        self._dimensions: dict[str, Dimension] = {TIME.name: parse_unit("s").dimension}

    @property
    def time(self) -> sympy.Symbol:
        """The time since the run began, to write equations with."""
        return TIME

    @noted
    def parameter(
        self,
        name: str,
        unit: str,
        description: str = "",
        *,
        default: float | None = None,
        plausible: tuple[float, float] | None = None,
        equivalents: Mapping[str, float] | None = None,
    ) -> sympy.Symbol:
        """Declare a parameter.

        Parameters
        ----------
        name : str
            How run files and stores call it.
        unit : str
            Its unit, such as "mV" or "1/s"; "1" for none.
        description : str
            What it stands for, as `fieldsim models` shows it.
        default : float, optional
            Its value in `unit`, unless a preset or a run gives another.
        plausible : tuple of float, optional
            A range in `unit`. A value outside it gets a warning, and a fit searches within it.
        equivalents : dict, optional
            Other units that a run file may give it in, each with its worth in `unit`.

        Returns
        -------
        sympy.Symbol
            The symbol to write equations with.
        """
        declared = self._valued(Parameter, name, unit, description, default, plausible)
        with self._about(name):
            return self._declare(replace(declared, equivalents=tuple((equivalents or {}).items())))

    @noted
    def input(
        self,
        name: str,
        unit: str,
        description: str = "",
        *,
        default: float = 0,
        plausible: tuple[float, float] | None = None,
    ) -> sympy.Symbol:
        """Declare a drive from outside, to which a run file can add noise and stimuli.

        Parameters
        ----------
        name : str
            How run files and stores call it.
        unit : str
            Its unit, such as "mV" or "1/s"; "1" for none.
        description : str
            What it stands for, as `fieldsim models` shows it.
        default : float
            Its mean in `unit`.
        plausible : tuple of float, optional
            A range in `unit`. A value outside it gets a warning, and a fit searches within it.

        Returns
        -------
        sympy.Symbol
            The symbol to write equations with.
        """
        declared = self._valued(Input, name, unit, description, default, plausible)
        with self._about(name):
            return self._declare(declared)

    @noted
    def variable(
        self,
        name: str,
        unit: str,
        description: str = "",
        *,
        rest: Term = 0,
        range: tuple[float | None, float | None] | None = None,
        initial: Term | None = None,
    ) -> sympy.Symbol:
        """Declare a state variable.

        Parameters
        ----------
        name : str
            How run files and stores call it.
        unit : str
            Its unit, such as "mV" or "1/s"; "1" for none.
        description : str
            What it stands for, as `fieldsim models` shows it.
        rest : float or expression
            A value that it stays near, if that is far from zero: a number of `unit`, or a formula
            in parameters.
        range : tuple, optional
            Two numbers of `unit`, with None for an open end. A state outside them does not count as
            an equilibrium.
        initial : float or expression, optional
            Its start in a run that names no `initial.state`, given like `rest`.

        Returns
        -------
        sympy.Symbol
            The symbol to write equations with.
        """
        with self._about(name):
            rest = self._level(rest, unit, "rest")
            initial = None if initial is None else self._level(initial, unit, "initial")
            limits = _limits((None, None) if range is None else range, unit, "range")
            return self._declare(Variable(name, unit, description, rest, limits, initial))

    @noted
    def past(self, quantity: sympy.Symbol, value: Term) -> None:
        """Say what `delayed` finds before time zero.

        Parameters
        ----------
        quantity : sympy.Symbol
            A variable or a named expression.
        value : float or expression
            A number of its unit, or a formula in parameters and `time`.
        """
        with self._about(f"the past of {quantity}"):
            if not isinstance(declared := self.declared.get(str(quantity)), Variable | Expression):
                raise BadInput(f"{quantity} is no variable or named expression. Declare it as one.")
            if declared.name in self.pasts:
                raise BadInput("it has one already.")
            self.pasts[declared.name] = self._level(value, declared.unit, "past", TIME)

    @noted
    def expression(self, name: str, unit: str, value: Term, description: str = "") -> sympy.Symbol:
        """Name an expression, so that equations can share it and runs can record it.

        Parameters
        ----------
        name : str
            How run files and stores call it.
        unit : str
            Its unit, such as "mV" or "1/s"; "1" for none.
        value : expression
            The formula.
        description : str
            What it stands for, as `fieldsim models` shows it.

        Returns
        -------
        sympy.Symbol
            The symbol to write equations with.
        """
        with self._about(name):
            value = self._checked(value, parse_unit(unit).dimension)
            return self._declare(Expression(name, unit, description, value))

    @noted
    def group(self, name: str, *members: sympy.Symbol) -> None:
        """Let one short name in a run file set several parameters.

        Parameters
        ----------
        name : str
            The short name.
        *members : sympy.Symbol
            The parameters.
        """
        with self._about(name):
            self._require_free(name)
            self._require_parameters_only(sympy.Tuple(*members), "a group")
            self.groups[name] = tuple(member.name for member in members)

    @noted
    def require(self, not_negative: sympy.Expr, otherwise: str) -> None:
        """Refuse parameters that make an expression negative.

        Parameters
        ----------
        not_negative : expression
            A formula in parameters.
        otherwise : str
            The message of the refusal.
        """
        with self._about("a requirement"):
            dimensions.dimension_of(not_negative, self._dimensions)
            expression = not_negative.xreplace(self.definitions())
            self._require_parameters_only(expression, "it")
            self.requirements.append((expression, otherwise))

    @noted
    def output(self, signal: sympy.Symbol) -> None:
        """Say what the EEG follows: the default recording, and the measure of activity.

        Parameters
        ----------
        signal : sympy.Symbol
            A variable or a named expression.
        """
        with self._about("the output"):
            dimensions.dimension_of(signal, self._dimensions)
            if not signal.is_Symbol or signal.name in self.parameters:
                raise BadInput(f"{signal} is no variable or named expression. Declare it as one.")
            if self._output not in (None, signal.name):
                warn(f"{self.name} has one output, so {signal} takes the place of {self._output}.")
            self._output = signal.name

    @noted
    def first_order(self, u: sympy.Symbol, *, tau: Term, drive: Term) -> None:
        """Give a variable the equation tau u′ = drive.

        Parameters
        ----------
        u : sympy.Symbol
            The variable.
        tau : expression
            The time constant.
        drive : expression
            The right side, in the variable's unit.
        """
        with self._about(f"the equation of {u}"):
            unit = self._unknown(u)
            tau = self._checked(tau, parse_unit("s").dimension)
            self.equations[u.name] = Equation(u.name, self._checked(drive, unit) / tau)

    @noted
    def second_order(self, u: sympy.Symbol, *, damping: Term, drive: Term) -> None:
        """Give a variable the equation u″ + 2 damping u′ = drive.

        Parameters
        ----------
        u : sympy.Symbol
            The variable.
        damping : expression
            A rate.
        drive : expression
            The right side, in the variable's unit per second squared.
        """
        with self._about(f"the equation of {u}"):
            rate = parse_unit("1/s").dimension
            damping = self._checked(damping, rate)
            drive = self._checked(drive, self._unknown(u) * rate**2)
            self.equations[u.name] = Equation(u.name, drive, damping)

    @noted
    def synapse(
        self, u: sympy.Symbol, *, rate: Term, drive: Term, second_rate: Term | None = None
    ) -> None:
        """Give a variable the equation (∂t + rate)(∂t + second_rate) u = drive.

        Parameters
        ----------
        u : sympy.Symbol
            The variable.
        rate : expression
            The first rate.
        drive : expression
            The right side, in the variable's unit per second squared.
        second_rate : expression, optional
            By default the first, which makes an alpha synapse.
        """
        other = rate if second_rate is None else second_rate
        self.second_order(u, damping=(rate + other) / 2, drive=drive - rate * other * u)

    @noted
    def wave(self, u: sympy.Symbol, *, rate: Term, speed: Term, source: Term) -> None:
        """Give a variable the equation ((∂t + rate)² − speed² ∇²) u = rate² source.

        Parameters
        ----------
        u : sympy.Symbol
            The variable.
        rate : expression
            The rate of damping.
        speed : expression
            The speed of the waves.
        source : expression
            What drives them, in the variable's unit.
        """
        self.second_order(u, damping=rate, drive=rate**2 * (source - u) + speed**2 * laplacian(u))

    @noted
    def preset(self, name: str, source: str, values: Mapping[str, str | float]) -> None:
        """Add a named set of values. The first is the default.

        Parameters
        ----------
        name : str
            How run files call it.
        source : str
            Where the values come from.
        values : dict
            The values, written as in a run file.
        """
        resolved = {}
        with self._about(f'preset "{name}"'):
            for key, given in values.items():
                for member in self.groups.get(key, (key,)):
                    if not isinstance(self.declared.get(member), Parameter):
                        hint = suggestion(key, self.of_kind(Parameter))
                        raise BadInput(f'there is no parameter or input "{key}". {hint}')
                    resolved[member] = self.of_kind(Parameter)[member].read(given, key)
        self.presets[name] = Preset(source, resolved)

    def of_kind(self, kind: type[_Kind]) -> dict[str, _Kind]:
        return {
            name: declared for name, declared in self.declared.items() if isinstance(declared, kind)
        }

    @property
    def parameters(self) -> dict[str, Parameter]:
        valued = self.of_kind(Parameter)
        return {
            name: declared for name, declared in valued.items() if not isinstance(declared, Input)
        }

    @property
    def title(self) -> str:
        """The name, with the options that decide which parameters there are."""
        options = ", ".join(f"options.{key} = {value}" for key, value in self.options.items())
        return f"{self.name} (with {options})" if options else self.name

    @property
    def signal(self) -> str:
        return self._output or next(iter(self.of_kind(Variable)))

    def definitions(self) -> dict[sympy.Symbol, sympy.Expr]:
        """Each named expression in terms of variables, parameters and inputs alone."""
        written_out: dict[sympy.Symbol, sympy.Expr] = {}
        for expression in self.of_kind(Expression).values():
            written_out[expression.symbol] = expression.value.xreplace(written_out)
        return written_out

    def ranges(self) -> dict[str, tuple[float, float]]:
        """Of the variables that declare one."""
        variables = self.of_kind(Variable).values()
        return {v.name: v.range for v in variables if any(map(math.isfinite, v.range))}

    def written_out(self) -> list[Equation]:
        """The equations, in the order of their variables, without named expressions."""
        definitions = self.definitions()
        return [self.equations[name].replaced(definitions) for name in self.of_kind(Variable)]

    def used_names(self) -> set[str]:
        """All that an equation, a named expression or a rest, initial or past value holds."""
        terms = [equation.terms for equation in self.equations.values()]
        terms += [expression.value for expression in self.of_kind(Expression).values()]
        terms += [variable.rest for variable in self.of_kind(Variable).values()]
        terms += [*self.initial_values().values(), *self.pasts.values()]
        return set().union(*map(names_in, terms))

    def uses_time(self) -> bool:
        terms = [equation.terms for equation in self.equations.values()]
        terms += [expression.value for expression in self.of_kind(Expression).values()]
        return any(term.has(TIME) for term in terms)

    def equations_text(self) -> list[str]:
        named = [
            f"{name} = {expression.value}" for name, expression in self.of_kind(Expression).items()
        ]
        starts = [f"{name}(0) = {value}" for name, value in self.initial_values().items()]
        starts += [f"{name}(past) = {value}" for name, value in self.pasts.items()]
        return named + [str(equation) for equation in self.equations.values()] + starts

    def initial_values(self) -> dict[str, sympy.Expr]:
        variables = self.of_kind(Variable).values()
        return {each.name: each.initial for each in variables if each.initial is not None}

    def unit_of(self, name: str) -> str:
        return "s" if name == TIME.name else self.declared[name].unit

    def __repr__(self) -> str:
        return f"Model({self.name!r}), with the variables {', '.join(self.of_kind(Variable))}"

    def _repr_latex_(self) -> str:
        return as_latex(self.calls)

    def require_complete(self) -> None:
        if not self.of_kind(Variable):
            raise BadInput(f"{self.name} has no state variable. Declare one with variable().")
        for name in self.of_kind(Variable):
            if name not in self.equations:
                raise BadInput(
                    f"{self.name}: the variable {name} has no equation. "
                    "Give it one with first_order, second_order, synapse or wave."
                )
        if not self.pasts:
            return
        definitions = self.definitions()
        terms = [*(equation.terms for equation in self.written_out()), *definitions.values()]
        delayed_values = [call.args[0] for call in sympy.Tuple(*terms).atoms(delayed)]
        for name in self.pasts:
            if not any(value.has(symbol(name).xreplace(definitions)) for value in delayed_values):
                raise BadInput(
                    f"{self.name}: {name} has a past, but no equation holds delayed({name}, lag). "
                    "Delay it by itself, or leave its past out."
                )

    @contextmanager
    def _about(self, subject: str) -> Iterator[None]:
        try:
            yield
        except BadInput as error:
            raise BadInput(f"{self.name}, in {subject}: {error}") from None

    def _valued(
        self,
        kind: type[Parameter],
        name: str,
        unit: str,
        description: str,
        default: float | None,
        plausible: tuple[float, float] | None,
    ) -> Parameter:
        with self._about(name):
            limits = _limits(plausible, unit, "plausible") if plausible else None
            value = None if default is None else _in_working_units(default, unit, name)
            return kind(name, unit, description, limits, value)

    def _declare(self, declared: Declared) -> sympy.Symbol:
        self._require_free(declared.name)
        self._dimensions[declared.name] = parse_unit(declared.unit).dimension
        self.declared[declared.name] = declared
        return declared.symbol

    def _require_free(self, name: str) -> None:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            raise BadInput("a name starts with a letter, and holds only letters, digits and _.")
        if name in self.declared or name in self.groups or name in _COORDINATES:
            raise BadInput("that name is taken. Choose another.")

    def _unknown(self, u: sympy.Symbol) -> Dimension:
        if not isinstance(self.declared.get(str(u)), Variable):
            raise BadInput(f"{u} is not a state variable. Declare it with variable().")
        if u.name in self.equations:
            raise BadInput(f"{u} has an equation already.")
        return self._dimensions[u.name]

    def _level(self, given: Term, unit: str, key: str, *others: sympy.Symbol) -> sympy.Expr:
        """A number of `unit`, or a formula in parameters and `others`."""
        if isinstance(given, numbers.Real) and given and parse_unit(unit) != parse_unit("1"):
            return sympy.Float(_in_working_units(given, unit, key), 17)
        level = self._checked(given, parse_unit(unit).dimension).xreplace(self.definitions())
        self._require_parameters_only(level, f"its {key} value", *others)
        return level

    def _checked(self, term: Term, wanted: Dimension) -> sympy.Expr:
        try:
            expression = sympy.sympify(term, strict=True)
        except sympy.SympifyError:
            raise BadInput(f"{term!r} is neither a number nor made of declared symbols.") from None
        dimensions.require(expression, wanted, self._dimensions)
        # A symbol made by hand stands for the declared one of its name.
        expression = expression.xreplace(
            {free: symbol(free.name) for free in expression.free_symbols}
        )
        for call in expression.atoms(*SIDEWAYS):
            value, *width = (argument.xreplace(self.definitions()) for argument in call.args)
            self._require_parameters_only(sympy.Tuple(*width), "a width")
            if value.has(*SIDEWAYS):
                raise BadInput(f"{call} must be taken of a local expression, which holds no other.")
        for call in expression.atoms(delayed):
            value, lag = (argument.xreplace(self.definitions()) for argument in call.args)
            self._require_parameters_only(lag, "a delay", TIME)
            if value.has(delayed, *SIDEWAYS) or names_in(value) & set(self.of_kind(Input)):
                hint = " Put the delay inside, as in gaussian_mean(delayed(u, lag), width)."
                raise BadInput(
                    f"{call} may delay only a function of the site's own variables."
                    + hint * value.has(*SIDEWAYS)
                )
        return expression

    def _require_parameters_only(
        self, expression: sympy.Basic, what: str, *also: sympy.Symbol
    ) -> None:
        if others := names_in(expression) - {*self.parameters, *map(str, also)}:
            raise BadInput(f"{what} may hold only parameters, not {min(others)}.")


def _in_working_units(number: object, unit: str, key: str) -> float:
    if isinstance(number, str):
        raise BadInput(f'give "{number}" as a plain number of {unit}.')
    return parse_quantity(with_unit(str(number), unit), unit, key)


def _limits(given: Sequence[float | None], unit: str, key: str) -> tuple[float, float]:
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise BadInput(f"{key} must be two numbers of {unit}, like (0, 100).")
    low, high = (
        open_end if end is None or end == open_end else _in_working_units(end, unit, key)
        for end, open_end in zip(given, (-math.inf, math.inf), strict=True)
    )
    if low > high:
        raise BadInput(f"{key} must give its lower end first.")
    return low, high
