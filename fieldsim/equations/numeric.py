"""SymPy expressions as array functions."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from sympy.printing.numpy import NumPyPrinter

ArrayFunction = Callable[[Mapping[str, Any]], list[Any]]


class _Printer(NumPyPrinter):
    """Prints constants as Python floats, which leave the precision of an array as it is."""

    def __init__(self, positions: Mapping[sympy.Symbol, int]) -> None:
        super().__init__()
        self.positions = positions

    def _print(self, expression: sympy.Basic, **options: Any) -> str:
        if isinstance(expression, sympy.Symbol):
            return f"v[{self.positions[expression]}]"
        if isinstance(expression, sympy.Expr) and expression.is_number:
            return f"({float(expression)!r})"
        return super()._print(expression, **options)

    def _print_Heaviside(self, step: sympy.Heaviside) -> str:
        sign, at_zero = f"numpy.sign({self._print(step.args[0])})", float(step.args[1])
        if at_zero == 0.5:
            return f"(({sign} + 1) / 2)"
        above, below = f"numpy.maximum({sign}, 0)", f"numpy.minimum({sign}, 0)"
        return f"({above} + {at_zero!r} * (1 - {above} + {below}))"

    def _print_Max(self, call: sympy.Max) -> str:
        return self._nested("numpy.maximum", call.args)

    def _print_Min(self, call: sympy.Min) -> str:
        return self._nested("numpy.minimum", call.args)

    def _nested(self, function: str, arguments: Sequence[sympy.Expr]) -> str:
        first, *rest = arguments
        inner = self._nested(function, rest) if rest[1:] else self._print(rest[0])
        return f"{function}({self._print(first)}, {inner})"


def array_function(expressions: Sequence[sympy.Expr], library: Any = np) -> ArrayFunction:
    """A function from the symbols' values, by name, to the values of the expressions."""
    return _compiled(sympy.Tuple(*expressions), library)


@lru_cache(maxsize=1024)
def _compiled(together: sympy.Tuple, library: Any) -> ArrayFunction:
    symbols = sorted(together.free_symbols, key=lambda item: item.name)
    printer = _Printer({free: position for position, free in enumerate(symbols)})
    # Only positions and numbers are printed, so no name from a model or a run file is compiled.
    source = f"lambda v: [{', '.join(printer._print(expression) for expression in together)}]"
    # Python's own abs leaves a constant a Python float, where NumPy's would make arrays double.
    compiled = eval(source, {"numpy": library, "abs": getattr(library, "magnitude", abs)})
    return lambda values: compiled([values[free.name] for free in symbols])
