"""Dimensional analysis of a model's expressions."""

from collections.abc import Mapping
from fractions import Fraction
from typing import cast

import sympy

from fieldsim.equations.operators import delayed, gaussian_mean, laplacian, neighbour_mean
from fieldsim.equations.units import Dimension, parse_unit
from fieldsim.errors import BadInput, suggestion

# Functions of a plain number that every back end can compute.
PURE_FUNCTIONS = (sympy.exp, sympy.log, sympy.tanh, sympy.sin, sympy.cos, sympy.atan)
_SYMBOLS = {"[length]": "m", "[time]": "s", "[substance]": "mol", "[current]": "A"}


def describe(dimension: Dimension) -> str:
    """A dimension in the units that a modeller thinks in, such as "mV s^-2"."""
    volts = dimension.get("[mass]", 0)
    rest = dimension / parse_unit("mV").dimension ** volts if volts else dimension
    powers = {"mV": volts} | {symbol: rest.get(name, 0) for name, symbol in _SYMBOLS.items()}
    factors = [
        symbol if power == 1 else f"{symbol}^{float(cast(Fraction, power)):g}"
        for symbol, power in powers.items()
        if power
    ]
    return " ".join(factors) or "a plain number"


def require(expression: sympy.Expr, wanted: Dimension, known: Mapping[str, Dimension]) -> None:
    """Refuse an expression that is not of the `wanted` dimension. Zero fits any."""
    if expression != 0 and (found := dimension_of(expression, known)) != wanted:
        raise BadInput(f"{expression} is in {describe(found)}, but must be {describe(wanted)}.")


def dimension_of(expression: sympy.Expr, known: Mapping[str, Dimension]) -> Dimension:
    arguments = expression.args
    if expression.is_Symbol:
        if expression.name not in known:
            hint = suggestion(expression.name, known)
            raise BadInput(f'the symbol "{expression.name}" was never declared. {hint}')
        return known[expression.name]
    if expression.is_number:
        if not (expression.is_real and expression.is_finite):
            raise BadInput(f"{expression} is not a finite real number.")
        return Dimension()
    if isinstance(expression, sympy.Add | sympy.Min | sympy.Max):
        return _common_dimension([term for term in arguments if term != 0], known)
    if expression.is_Mul:
        product = Dimension()
        for factor in arguments:
            product *= dimension_of(factor, known)
        return product
    if expression.is_Pow and expression.exp.is_number:
        return dimension_of(expression.base, known) ** Fraction(float(expression.exp))
    if expression.is_Pow or isinstance(expression, PURE_FUNCTIONS):
        for argument in arguments:
            require(argument, Dimension(), known)
        return Dimension()
    if isinstance(expression, sympy.Heaviside):
        dimension_of(arguments[0], known)
        if not (arguments[1].is_number and arguments[1].is_real):
            raise BadInput(f"the second argument of {expression} must be a plain number.")
        return Dimension()
    if isinstance(expression, laplacian):
        return dimension_of(arguments[0], known) / parse_unit("m^2").dimension
    if isinstance(expression, delayed):
        require(arguments[1], parse_unit("s").dimension, known)
    if isinstance(expression, gaussian_mean):
        require(arguments[1], parse_unit("m").dimension, known)
    if isinstance(expression, sympy.Abs | neighbour_mean | gaussian_mean | delayed):
        return dimension_of(arguments[0], known)
    raise BadInput(
        f"{expression.func.__name__} cannot be used in a model. "
        "Use exp, log, sqrt, tanh, sin, cos, atan, Abs, Min, Max, Heaviside and powers."
    )


def _common_dimension(terms: list[sympy.Expr], known: Mapping[str, Dimension]) -> Dimension:
    first = dimension_of(terms[0], known)
    for term in terms[1:]:
        if (other := dimension_of(term, known)) != first:
            raise BadInput(
                f"the units disagree: {terms[0]} is in {describe(first)}, "
                f"but {term} is in {describe(other)}."
            )
    return first
