"""Interval arithmetic: bounds on an expression over whole boxes of its arguments at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Interval:
    """Arrays of bounds. NaN means that nothing is known."""

    low: Any
    high: Any
    # NumPy's scalars then leave their arithmetic with an interval to this class.
    __array_ufunc__ = None

    @classmethod
    def of(cls, value: Any) -> "Interval":
        return value if isinstance(value, Interval) else cls(value, value)

    @classmethod
    def around(cls, *values: Any) -> "Interval":
        return cls(reduce(np.minimum, values), reduce(np.maximum, values))

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __add__(self, other: Any) -> "Interval":
        other = Interval.of(other)
        return Interval(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Any) -> "Interval":
        return self + -other

    def __rsub__(self, other: Any) -> "Interval":
        return -self + other

    def __mul__(self, other: Any) -> "Interval":
        factors = (other.low, other.high) if isinstance(other, Interval) else (other,)
        return Interval.around(*(a * b for a in (self.low, self.high) for b in factors))

    def __truediv__(self, other: Any) -> "Interval":
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> "Interval":
        pole = np.where((self.low <= 0) & (self.high >= 0), np.nan, 1)
        return Interval(pole / self.high, pole / self.low) * other

    def __pow__(self, exponent: Any) -> "Interval":
        if isinstance(exponent, Interval) or exponent % 1:
            return OnIntervals().exp(OnIntervals().log(self) * exponent)
        if exponent < 0:
            return 1 / self**-exponent
        base = self if exponent % 2 else OnIntervals().magnitude(self)
        return Interval(base.low**exponent, base.high**exponent)

    def __rpow__(self, base: Any) -> "Interval":
        return OnIntervals().exp(self * np.log(base))

    __radd__, __rmul__ = __add__, __mul__


def _rising(function: Callable[..., Any], low: float = -np.inf, high: float = np.inf) -> Any:
    """`function` on numbers, and on intervals, whose bounds are first kept within these."""

    def bounds(_: object, *arguments: Any) -> Any:
        if not any(isinstance(argument, Interval) for argument in arguments):
            return function(*arguments)
        intervals = [Interval.of(argument) for argument in arguments]
        ends = zip(*((interval.low, interval.high) for interval in intervals), strict=True)
        return Interval(*(function(*(np.clip(x, low, high) for x in end)) for end in ends))

    return bounds


class OnIntervals:
    """The functions of the modelling language, under NumPy's names."""

    # The cap keeps a saturated sigmoid from multiplying zero by infinity.
    exp = _rising(np.exp, high=300)
    log = _rising(np.log, low=1e-300)
    sqrt = _rising(np.sqrt, low=0)
    tanh, arctan, sign = _rising(np.tanh), _rising(np.arctan), _rising(np.sign)
    maximum, minimum = _rising(np.maximum), _rising(np.minimum)

    def magnitude(self, x: Any) -> Any:
        if not isinstance(x, Interval):
            return np.abs(x)
        return Interval(np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(-x.low, x.high))

    def sin(self, x: Any) -> Any:
        if not isinstance(x, Interval):
            return np.sin(x)
        middle, reach = np.sin((x.low + x.high) / 2), (x.high - x.low) / 2
        return Interval(np.maximum(middle - reach, -1), np.minimum(middle + reach, 1))

    def cos(self, x: Any) -> Any:
        return self.sin(x + np.pi / 2)
