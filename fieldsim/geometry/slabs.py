"""The torus cut into slabs of whole rows, one for each rank."""

import bisect
import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Slab:
    """The rows of rank `index` of `count`. Slabs differ in height by one row at the most."""

    sheet_rows: int
    index: int = 0
    count: int = 1

    @property
    def top(self) -> int:
        return self.sheet_rows * self.index // self.count

    @property
    def bottom(self) -> int:
        return self.sheet_rows * (self.index + 1) // self.count

    @property
    def rows(self) -> int:
        return self.bottom - self.top

    @property
    def thinnest(self) -> int:
        return self.sheet_rows // self.count

    @property
    def thickest(self) -> int:
        return math.ceil(self.sheet_rows / self.count)

    @property
    def is_whole(self) -> bool:
        return self.count == 1

    def holder(self, row: int) -> int:
        """The rank whose slab holds `row`."""
        return ((row + 1) * self.count - 1) // self.sheet_rows


@dataclass(frozen=True)
class CutSlab(Slab):
    """One of the slabs that lie between given `cuts`, from row 0 to the last."""

    cuts: tuple[int, ...] = ()

    @property
    def top(self) -> int:
        return self.cuts[self.index]

    @property
    def bottom(self) -> int:
        return self.cuts[self.index + 1]

    def holder(self, row: int) -> int:
        return bisect.bisect(self.cuts, row) - 1
