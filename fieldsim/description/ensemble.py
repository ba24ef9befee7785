"""Many members of one run, which differ only in some numbers and are stepped together.

Their sheets are stacked: row r of the stack is row r % rows of member r // rows.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Indices, Rows
from fieldsim.equations.units import format_quantity
from fieldsim.geometry.maps import Map
from fieldsim.geometry.torus import Torus


@dataclass(frozen=True)
class Axis:
    """A varied key, and its rising values as numbers of `unit`."""

    key: str
    unit: str
    values: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class ByMember(Map):
    """A parameter or an input's mean that has one value in each member."""

    values: Array

    @property
    def extremes(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    @property
    def typical(self) -> float:
        return float(self.values[0])

    def on(self, geometry: Torus, rows: Rows) -> Array:
        own = self.values[rows // geometry.rows, None]
        return np.broadcast_to(own, (len(rows), geometry.columns))

    def landmarks(self, geometry: Torus) -> list[tuple[int, int]]:
        return []

    def table(self, unit: str) -> Any:
        return format_quantity(self.typical, unit)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`numbers` are the members that are held, counted with the last axis changing fastest.

    `settings` has their values of all that is varied and is no `ByMember`, under names such as
    "seed", "p.sd", "p.stimulus0.width" and "bump0.amplitude".
    """

    axes: tuple[Axis, ...]
    numbers: Indices
    settings: Mapping[str, NDArray]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    def subset(self, positions: Indices) -> "Ensemble":
        settings = {name: values[positions] for name, values in self.settings.items()}
        return replace(self, numbers=self.numbers[positions], settings=settings)

    def sample(self, count: int) -> Indices:
        """That many of all the members: first the corners of the axes, then some between."""
        total = math.prod(self.shape)
        ends = [(0, size - 1) for size in self.shape]
        corners = [int(np.ravel_multi_index(place, self.shape)) for place in product(*ends)]
        between = np.random.default_rng(0).permutation(total)[:count].tolist()
        first_and_last = [0, total - 1]
        return np.sort(list(dict.fromkeys(first_and_last + corners + between))[:count])

    def title(self, number: int) -> str:
        places = zip(self.axes, np.unravel_index(number, self.shape), strict=True)
        return ", ".join(f"{a.key} = {a.values[at]} {a.unit}".strip() for a, at in places)

    def table(self) -> list[str]:
        """Enough to tell it from any other."""
        return [
            f"{axis.key}: {len(axis.values)} values from {axis.values[0]} to "
            f"{axis.values[-1]} {axis.unit}".strip()
            + f" ({hashlib.sha256(repr(axis.values).encode()).hexdigest()[:8]})"
            for axis in self.axes
        ]
