"""Derivatives that are exact to rounding, from one evaluation a tiny way off the real axis.

This is the complex-step method. It costs far less start-up time than differentiating with SymPy.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from fieldsim.arrays import Array
from fieldsim.equations.numeric import array_function

_STEP = 1e-100
# Only a root or a logarithm at or below zero gives a slope beyond this.
_STEEPEST = 1e40


class _OffAxis:
    """NumPy, with the functions that have a kink continued from the real axis."""

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)

    def sign(self, z: Any) -> Any:
        return np.sign(np.real(z))

    def magnitude(self, z: Any) -> Any:
        return z * self.sign(z)

    def maximum(self, a: Any, b: Any) -> Any:
        side = self.sign(a - b)
        return a * (1 + side) / 2 + b * (1 - side) / 2

    def minimum(self, a: Any, b: Any) -> Any:
        return -self.maximum(-a, -b)

    def exp(self, z: Any) -> Any:
        # A complex infinity would turn a saturated sigmoid into NaN.
        return np.exp(np.where(np.real(z) > 300, 300, z))


class Differentiable:
    def __init__(self, expressions: Sequence[sympy.Expr]) -> None:
        self._function = array_function(expressions, _OffAxis())

    def at(self, values: Mapping[str, float], names: Sequence[str]) -> tuple[Array, Array]:
        """The expressions, and their slopes as [expression, name]. NaN where there is none."""
        nudges = 1j * _STEP * np.eye(len(names))
        moved: dict[str, Any] = {name: np.float64(value) for name, value in values.items()}
        moved |= {name: values[name] + nudge for name, nudge in zip(names, nudges, strict=True)}
        with np.errstate(all="ignore"):
            results = np.array(np.broadcast_arrays(nudges[0], *self._function(moved))[1:])
            results = results.reshape(-1, len(names))
            slopes = results.imag / _STEP
        return results[:, 0].real, np.where(np.abs(slopes) < _STEEPEST, slopes, np.nan)
