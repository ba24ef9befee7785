"""Which steps a scheme can take, from the model linearised in the run's most demanding states."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldsim.runfile.sheet import Array, Grid
from fieldsim.theory.linear import Linearisation
from fieldsim.theory.system import System

# Growth per step beyond what the model itself has. Inaccuracy stays far below this; an
# instability passes it within a fraction of a percent of its limit.
_SPURIOUS_GROWTH = 0.01


@dataclass(frozen=True)
class _Mode:
    linear: Linearisation
    drive: Array
    rates: np.ndarray


class Stability:
    def __init__(
        self, system: System, scheme: str, grid: Grid, states: Sequence[Linearisation]
    ) -> None:
        self._heun = scheme == "central"
        self._leapfrog = np.array(
            [self._heun or each.variable in system.waves for each in system.equations]
        )
        # The five-point stencil's gain for the finest pattern that the grid holds.
        finest = -sum(4 * np.sin(np.pi * (n // 2) / n) ** 2 for n in (grid.rows, grid.columns))
        self._uniform = [_mode(linear, 0.0, grid) for linear in states]
        self._modes = self._uniform + [
            _mode(linear, finest * share, grid) for linear in states for share in (0.5, 1)
        ]

    @property
    def fastest_rate(self) -> float:
        """Of the uniform sheet, in 1/s. The finest ripples need only be stable, not accurate."""
        return max(float(np.abs(mode.rates).max()) for mode in self._uniform)

    def limit(self, ceiling: float) -> float:
        """The step at which the scheme turns unstable, or `ceiling` if that comes first."""
        fastest = max(float(np.abs(mode.rates).max()) for mode in self._modes)
        stable = min(ceiling, 0.01 / fastest) if fastest else ceiling
        while stable < ceiling and self._allows(min(2 * stable, ceiling)):
            stable = min(2 * stable, ceiling)
        if stable == ceiling:
            return ceiling
        unstable = 2 * stable
        for _ in range(10):
            middle = (stable + unstable) / 2
            stable, unstable = (middle, unstable) if self._allows(middle) else (stable, middle)
        return min(stable * (1 - _SPURIOUS_GROWTH / 2), ceiling)

    def _allows(self, step: float) -> bool:
        for mode in self._modes:
            growth = np.abs(np.linalg.eigvals(self._one_step(mode, step))).max()
            if growth > 1 + 2 * step * max(mode.rates.real.max(), 0) + _SPURIOUS_GROWTH:
                return False
        return True

    def _one_step(self, mode: _Mode, step: float) -> Array:
        """The scheme's amplification matrix, built by stepping each unit vector."""
        second, g = mode.linear.second_order, mode.linear.damping[:, None] * step
        u, d = np.vsplit(np.eye(len(mode.rates)), [len(mode.drive)])
        f, leapfrog = step * mode.drive @ u, self._leapfrog[second, None]
        new_d = np.where(leapfrog, ((1 - g) * d + f[second]) / (1 + g), (1 - 2 * g) * d + f[second])
        guess = u + f
        guess[second] = u[second] + step * np.where(leapfrog, new_d, d)
        new_u = u + (f + step * mode.drive @ guess) / 2 if self._heun else guess
        new_u[second] = guess[second]
        return np.vstack([new_u, new_d])


def _mode(linear: Linearisation, stencil_gain: float, grid: Grid) -> _Mode:
    drive = linear.drive(stencil_gain / (grid.spacing or 1) ** 2, 1 + stencil_gain / 4)
    return _Mode(linear, drive, np.linalg.eigvals(linear.matrix(drive)))
