"""The declarations of a model as its author made them, to typeset or to write out as a file."""

import functools
import inspect
import keyword
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from fieldsim.equations.declarations import TIME, symbol

_Method = TypeVar("_Method", bound=Callable[..., Any])
_DECLARING = ("parameter", "input", "variable", "expression")
_FROM_SYMPY = ("Float", "Mul", "Rational")
_LANGUAGE = (
    *("Abs", "E", "Heaviside", "Max", "Min", "Model", "atan", "cos", "delayed", "exp"),
    *("gaussian_mean", "laplacian", "log", "neighbour_mean", "pi", "sin", "sqrt", "tanh"),
)


@dataclass(frozen=True)
class Call:
    method: str
    arguments: inspect.BoundArguments


def noted(method: _Method) -> _Method:
    """For a method of `Model`: keep each call that succeeds, unless another such method made it."""
    signature = inspect.signature(method)

    @functools.wraps(method)
    def noting(model: Any, *arguments: Any, **keywords: Any) -> Any:
        is_inner, model._is_declaring = model._is_declaring, True
        try:
            result = method(model, *arguments, **keywords)
        finally:
            model._is_declaring = is_inner
        if not is_inner:
            model.calls.append(Call(method.__name__, signature.bind(None, *arguments, **keywords)))
        return result

    return cast(_Method, noting)


def as_latex(calls: Sequence[Call]) -> str:
    lines = [line for call in calls if (line := _typeset(call.method, call.arguments.arguments))]
    return "$$\\begin{aligned}" + r" \\ ".join(lines) + "\\end{aligned}$$"


def _typeset(method: str, given: Mapping[str, Any]) -> str | None:
    def whole(term: Any) -> str:
        return sympy.latex(term, symbol_names={TIME: "t"})

    def factor(term: Any) -> str:
        is_simple = isinstance(term, sympy.Atom | int | float)
        return whole(term) if is_simple else rf"\left({whole(term)}\right)"

    def decaying(rate: Any) -> str:
        return rf"\left(\partial_t + {whole(rate)}\right)"

    if method == "expression":
        return f"{whole(symbol(given['name']))} &= {whole(given['value'])}"
    if method == "first_order":
        left = rf"{factor(given['tau'])} \, \partial_t"
    elif method == "second_order":
        left = rf"\left(\partial_t^2 + 2 \, {factor(given['damping'])} \, \partial_t\right)"
    elif method == "synapse":
        other = given.get("second_rate")
        left = decaying(given["rate"]) + ("^2" if other is None else decaying(other))
    elif method == "wave":
        left = rf"\left[{decaying(given['rate'])}^2 - {factor(given['speed'])}^2 \nabla^2\right]"
        given = {**given, "drive": given["rate"] ** 2 * given["source"]}
    else:
        return None
    return f"{left} {whole(given['u'])} &= {whole(given['drive'])}"


def as_python(name: str, description: str, calls: Sequence[Call]) -> str:
    """A model file that makes the very same equations."""
    lines = [f"m = Model({name!r}, {description!r})"]
    for call in calls:
        arguments = [*map(_source, call.arguments.args[1:])]
        arguments += [f"{key}={_source(value)}" for key, value in call.arguments.kwargs.items()]
        target = ""
        if call.method in _DECLARING:
            target = f"{_identifier(call.arguments.arguments['name'])} = "
        lines.append(f"{target}m.{call.method}({', '.join(arguments)})")
    body = "\n".join(lines)
    words = set(re.findall(r"\w+", body))
    imports = [
        f"from {module} import {', '.join(used)}\n\n"
        for module, names in (("sympy", _FROM_SYMPY), ("fieldsim.equations", _LANGUAGE))
        if (used := [each for each in names if each in words])
    ]
    return f"{''.join(imports)}{body}\n"


def _identifier(name: str) -> str:
    """A model's own names cannot begin with an underscore."""
    is_taken = keyword.iskeyword(name) or name in ("m", *_LANGUAGE, *_FROM_SYMPY)
    return f"_{name}" if is_taken else name


def _source(value: Any) -> str:
    if isinstance(value, sympy.Basic):
        return _Exact().doprint(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_source(item)}" for key, item in value.items()) + "}"
    if isinstance(value, tuple | list | np.ndarray):
        return f"[{', '.join(map(_source, value))}]"
    plain = value.item() if isinstance(value, np.generic) else value
    return "None" if plain in (np.inf, -np.inf) else repr(plain)


class _Exact(StrPrinter):
    """Prints what Python reads back as the same expression."""

    def _print_Symbol(self, name: sympy.Symbol) -> str:
        return "m.time" if name.name == TIME.name else _identifier(name.name)

    def _print_Float(self, number: sympy.Float) -> str:
        plain = float(number)
        return repr(plain) if sympy.Float(plain) == number else sympy.srepr(number)

    def _print_Rational(self, number: sympy.Rational) -> str:
        return str(number.p) if number.q == 1 else f"Rational({number.p}, {number.q})"

    def _print_Mul(self, product: sympy.Mul) -> str:
        # Taken two at a time, a number would be multiplied into a sum.
        number, factors = product.as_coeff_mul(rational=False)
        if number != 1 and any(factor.as_base_exp()[0].is_Add for factor in factors):
            return f"Mul({', '.join(map(self._print, product.args))})"
        return super()._print_Mul(product)
