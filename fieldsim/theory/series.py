"""Truncated power series in time, for the successive derivatives of a model's output."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Series:
    """`terms` is [power, ...], and may be complex, for complex-step derivatives."""

    terms: NDArray
    # NumPy's scalars then leave their arithmetic with a series to this class.
    __array_ufunc__ = None

    def constant(self, value: Any) -> "Series":
        terms = np.zeros_like(self.terms)
        terms[0] = value
        return Series(terms)

    def integral(self, start: Any) -> "Series":
        return Series((np.roll(self.terms, 1, 0).T / np.maximum(self._powers, 1)).T).starting(start)

    def starting(self, value: Any) -> "Series":
        return self + self.constant(value - self.terms[0])

    def derivative(self) -> "Series":
        return Series(np.roll((self.terms.T * self._powers).T, -1, 0))

    @property
    def _powers(self) -> NDArray:
        return np.arange(len(self.terms))

    def __neg__(self) -> "Series":
        return self * -1

    def __add__(self, other: Any) -> "Series":
        return Series(
            self.terms + (other if isinstance(other, Series) else self.constant(other)).terms
        )

    def __sub__(self, other: Any) -> "Series":
        return self + -other

    def __rsub__(self, other: Any) -> "Series":
        return -self + other

    def __mul__(self, other: Any) -> "Series":
        if not isinstance(other, Series):
            return Series(self.terms * other)
        return Series(
            np.array([(self.terms[: n + 1] * other.terms[n::-1]).sum(0) for n in self._powers])
        )

    def __truediv__(self, other: Any) -> "Series":
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> "Series":
        terms = self.constant(1 / self.terms[0]).terms
        for n in self._powers[1:]:
            terms[n] = -terms[0] * (terms[:n] * self.terms[n:0:-1]).sum(0)
        return Series(terms) * other

    def __pow__(self, exponent: Any) -> "Series":
        if isinstance(exponent, Series) or exponent % 1:
            return OnSeries().exp(OnSeries().log(self) * exponent)
        if exponent < 0:
            return 1 / self**-exponent
        return self * self ** (exponent - 1) if exponent else self.constant(1)

    __radd__, __rmul__ = __add__, __mul__


class OnSeries:
    """The smooth functions of the modelling language, under NumPy's names."""

    def __getattr__(self, name: str) -> Any:
        def on_numbers(*arguments: Any) -> Any:
            if any(isinstance(argument, Series) for argument in arguments):
                raise NotImplementedError(name)
            return getattr(np, name)(*arguments)

        return on_numbers

    def exp(self, x: Any) -> Any:
        if not isinstance(x, Series):
            return np.exp(x)
        terms, slopes = x.constant(np.exp(x.terms[0])).terms, x.derivative().terms
        for n in range(1, len(terms)):
            terms[n] = (slopes[:n] * terms[n - 1 :: -1]).sum(0) / n
        return Series(terms)

    def log(self, x: Any) -> Any:
        return (
            (x.derivative() / x).integral(np.log(x.terms[0]))
            if isinstance(x, Series)
            else np.log(x)
        )

    def sqrt(self, x: Any) -> Any:
        return x**0.5

    def tanh(self, x: Any) -> Any:
        return 1 - 2 / (1 + self.exp(2 * x))
