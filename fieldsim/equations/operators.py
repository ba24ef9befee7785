"""The terms of an equation that look beyond one site and one instant."""

import sympy


class laplacian(sympy.Function):
    """∇²u of a state variable: the five-point stencil on a grid."""

    nargs = 1
    is_real = True


class neighbour_mean(sympy.Function):
    """The mean of a state variable over the four nearest sites."""

    nargs = 1
    is_real = True


class delayed(sympy.Function):
    """`delayed(u, lag)` is u(t − lag). Before the run starts, u holds its initial value."""

    nargs = 2
    is_real = True

    @classmethod
    def eval(cls, value: sympy.Expr, lag: sympy.Expr) -> sympy.Expr | None:
        return value if lag.is_zero or value.is_number else None


SIDEWAYS = (laplacian, neighbour_mean)


def undelayed(expression: sympy.Expr) -> sympy.Expr:
    return expression.replace(delayed, lambda value, _: value)


def uniform(expression: sympy.Expr) -> sympy.Expr:
    """The expression on a sheet where every site is alike."""
    flat = expression.replace(laplacian, lambda _: sympy.S.Zero)
    return flat.replace(neighbour_mean, lambda value: value)
