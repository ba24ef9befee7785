"""How a run's forcing enters the formulas of a step. There are no numbers here."""

from dataclasses import dataclass

import numpy as np
import sympy

from fieldsim.arrays import Array, Steps
from fieldsim.equations.declarations import names_in

Rule = tuple[tuple[sympy.Expr, sympy.Expr], ...]


@dataclass(frozen=True)
class Moment:
    """When in step n a value is wanted: at n + `at`, or if it jumps, over a window of steps."""

    name: str
    at: int
    window: tuple[float, float]

    def times(self, steps: Steps, step: float) -> tuple[Array, Array, Array]:
        """The instant, and the beginning and end of the window."""
        begin, end = (np.maximum(steps + edge, 0) * step for edge in self.window)
        return (steps + self.at) * step, begin, end


KICK = Moment("kick", 0, (-0.5, 0.5))
START = Moment("start", 0, (0, 1))
END = Moment("end", 1, (0, 1))
FRAME = Moment("frame", 0, (0, 0))
NEXT_KICK = Moment("next", 1, (0.5, 1.5))
MOMENTS = (KICK, START, END, FRAME, NEXT_KICK)


def present_tap(history: str) -> str:
    """The tap through which a step stores its value of a delayed quantity."""
    return f"{history}.now"


@dataclass(frozen=True)
class Wiring:
    """For each of the `MOMENTS`, `pasts` replaces the delayed terms and `values` the names that
    are `varying`, by formulas in `timed` numbers and `taps`. A tap is paired with the tap that
    says how far back each site reads, if there is one. `histories` names the delayed quantities.

    The constants and timed numbers in `by_member` differ among the members of an ensemble.
    Left empty, it is that of a system in which nothing varies.
    """

    varying: frozenset[str] = frozenset()
    pasts: tuple[Rule, ...] = ((),) * len(MOMENTS)
    values: tuple[Rule, ...] = ((),) * len(MOMENTS)
    histories: tuple[tuple[str, sympy.Expr], ...] = ()
    timed: frozenset[str] = frozenset()
    taps: tuple[tuple[str, str | None], ...] = ()
    by_member: frozenset[str] = frozenset()

    @property
    def in_time(self) -> set[str]:
        """Those of the `varying` names that are more than a map."""
        values = self.values[MOMENTS.index(KICK)]
        return {name.name for name, formula in values if names_in(formula) & self.timed}

    def at(self, expression: sympy.Expr, moment: Moment) -> sympy.Expr:
        index = MOMENTS.index(moment)
        return expression.xreplace(dict(self.pasts[index])).xreplace(dict(self.values[index]))
