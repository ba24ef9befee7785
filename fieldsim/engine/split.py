"""The torus cut into slabs of whole rows, one for each rank."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Block:
    """The rows of rank `index` of `count`. Blocks differ in height by one row at the most."""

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
    def is_whole(self) -> bool:
        return self.count == 1

    def holder(self, row: int) -> int:
        """The rank whose block holds `row`."""
        return ((row + 1) * self.count - 1) // self.sheet_rows


def useful_ranks(sheet_rows: int, ranks: int, reach: int) -> int:
    """A block must be as tall as one step reaches, so that its halo comes from next door."""
    return max(1, min(ranks, sheet_rows // max(1, reach)))
