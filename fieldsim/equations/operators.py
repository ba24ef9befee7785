"""The terms of an equation that look beyond one site and one instant."""

from typing import Any

import sympy


class laplacian(sympy.Function):
    """∇² of any local expression: the five-point stencil on a grid."""

    nargs = 1
    is_real = True

    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return sympy.S.Zero if value.is_number else None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return _raised(rf"\nabla^2 {printer.parenthesize(self.args[0], 100)}", exp)


class neighbour_mean(sympy.Function):
    """The mean of any local expression over the four nearest sites."""

    nargs = 1
    is_real = True

    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return value if value.is_number else None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return _raised(rf"\left\langle {printer._print(self.args[0])} \right\rangle", exp)


class gaussian_mean(sympy.Function):
    """`gaussian_mean(value, width)` is the mean of any local expression under the weights
    exp(−r² / 2 width²), normalised over the sites."""

    nargs = 2
    is_real = True

    @classmethod
    def eval(cls, value: sympy.Expr, width: sympy.Expr) -> sympy.Expr | None:
        return value if width.is_zero or value.is_number else None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        value, width = map(printer._print, self.args)
        return _raised(rf"\left\langle {value} \right\rangle_{{{width}}}", exp)


class delayed(sympy.Function):
    """`delayed(u, lag)` is u(t − lag). Before the run starts, u holds its initial value, unless
    the model declares its `past`."""

    nargs = 2
    is_real = True

    @classmethod
    def eval(cls, value: sympy.Expr, lag: sympy.Expr) -> sympy.Expr | None:
        return value if lag.is_zero or value.is_number else None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        value, lag = printer.parenthesize(self.args[0], 100), printer.parenthesize(self.args[1], 45)
        return _raised(rf"{value}\left(t - {lag}\right)", exp)


def _raised(latex: str, exponent: str | None) -> str:
    return latex if exponent is None else rf"\left({latex}\right)^{{{exponent}}}"


SIDEWAYS = (laplacian, neighbour_mean, gaussian_mean)


def undelayed(expression: sympy.Expr) -> sympy.Expr:
    return expression.replace(delayed, lambda value, _: value)


def uniform(expression: sympy.Expr) -> sympy.Expr:
    """The expression on a sheet where every site is alike."""
    flat = expression.replace(laplacian, lambda _: sympy.S.Zero)
    return flat.replace(neighbour_mean, lambda value: value).replace(
        gaussian_mean, lambda value, _: value
    )
