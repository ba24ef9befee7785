"""A model linearised about a uniform state, with its delays taken as zero."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.equations.declarations import Equation, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import laplacian, neighbour_mean, undelayed

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Linearisation:
    """How each equation's drive (row) answers each variable (column) at the site itself, under a
    Laplacian and under a neighbour mean. `damping` is that of the `second_order` equations."""

    local: Array
    curvature: Array
    near: Array
    second_order: NDArray[np.intp]
    damping: Array

    @property
    def is_finite(self) -> bool:
        parts = (self.local, self.curvature, self.near, self.damping)
        return all(np.isfinite(part).all() for part in parts)

    def drive(self, laplacian_gain: float, neighbour_gain: float) -> Array:
        """For a spatial mode that the two operators multiply by these gains."""
        return self.local + laplacian_gain * self.curvature + neighbour_gain * self.near

    def matrix(self, drive: Array) -> Array:
        """The first-order system for the variables, followed by their velocities."""
        count = len(drive)
        velocities = count + np.arange(len(self.second_order))
        system = np.zeros((count + len(velocities),) * 2)
        system[:count, :count] = drive
        system[self.second_order] = 0
        system[self.second_order, velocities] = 1
        system[velocities, :count] = drive[self.second_order]
        system[velocities, velocities] = -2 * self.damping
        return system


class Lineariser:
    """Differentiates by central differences, which costs far less start-up time than SymPy."""

    def __init__(self, equations: Sequence[Equation]) -> None:
        self._names = [each.variable for each in equations]
        rule = {laplacian(symbol(name)): symbol(f"{name}.curvature") for name in self._names}
        rule |= {neighbour_mean(symbol(name)): symbol(f"{name}.near") for name in self._names}
        plain = [undelayed(each.terms).xreplace(rule) for each in equations]
        self._second_order = np.flatnonzero([each.order == 2 for each in equations])
        self._drives = array_function([terms[0] for terms in plain])
        self._dampings = array_function([plain[index][1] for index in self._second_order])

    def at(self, values: Mapping[str, float], state: Mapping[str, float]) -> Linearisation:
        point = {name: state[name] for name in self._names}
        point |= {f"{name}.curvature": 0.0 for name in self._names}
        point |= {f"{name}.near": state[name] for name in self._names}
        centre = np.array(list(point.values()))
        sizes = 1e-6 * (np.abs(centre) + 1e-2)
        # Curvatures are large numbers: a millivolt over a square millimetre is 1e6.
        sizes[len(self._names) : 2 * len(self._names)] = 1.0
        fixed = {name: np.float64(value) for name, value in values.items()}

        def drives(sign: int) -> Array:
            moved = dict(zip(point, centre[:, None] + sign * np.diag(sizes), strict=True))
            return np.array(np.broadcast_arrays(sizes, *self._drives(fixed | moved))[1:])

        with np.errstate(all="ignore"):
            local, curvature, near = np.hsplit((drives(1) - drives(-1)) / (2 * sizes), 3)
            damping = np.array(self._dampings(fixed | dict(zip(point, centre, strict=True))), float)
        return Linearisation(local, curvature, near, self._second_order, damping)
