"""How a kernel holds the members of an ensemble."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.description.run import Run
from fieldsim.geometry.slabs import Slab

# Rows of members are whole vectors wide, and stay in the first cache.
_WIDEST_VECTOR, _WIDEST_ROW = 16, 256


@dataclass(frozen=True)
class Stack:
    """`sheets` alike slabs of `columns`, one below the other, each a torus of its own.

    Members of a single site lie side by side `in_lanes` instead, as the sites of one sheet. Its
    last row is filled up with copies of the last member.
    """

    members: int
    sheets: int
    slab: Slab
    columns: int
    in_lanes: bool

    @classmethod
    def of(cls, run: Run, slab: Slab, has_lanes: bool = True) -> "Stack":
        members = run.members
        if not (has_lanes and run.ensemble and run.geometry.sites == 1):
            return cls(members, members, slab, run.geometry.columns, in_lanes=False)
        columns = min(math.ceil(members / _WIDEST_VECTOR) * _WIDEST_VECTOR, _WIDEST_ROW)
        return cls(members, 1, Slab(math.ceil(members / columns)), columns, in_lanes=True)

    @property
    def rows(self) -> int:
        return self.sheets * self.slab.rows

    @property
    def places(self) -> int:
        """For members, with the copies."""
        return self.slab.rows * self.columns if self.in_lanes else self.sheets

    def padded(self, by_member: NDArray) -> NDArray:
        """Along its last axis, to one for each of the `places`."""
        if by_member.shape[-1] == self.places:
            return np.ascontiguousarray(by_member)
        margins = [(0, 0)] * (by_member.ndim - 1) + [(0, self.places - self.members)]
        return np.pad(by_member, margins, mode="edge")

    def packed(self, values: NDArray) -> NDArray:
        """From rows of the members' own sheets."""
        if not self.in_lanes:
            return values
        by_member = np.broadcast_to(values, (self.members, 1))[:, 0]
        return self.padded(by_member).reshape(-1, self.columns)

    def unpacked(self, values: NDArray) -> NDArray:
        """The reverse, for the last two axes."""
        if not self.in_lanes:
            return values
        return values.reshape(*values.shape[:-2], self.places)[..., : self.members, None]
