"""How a pass is cut into launches, and which rows each works on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise, product
from typing import NamedTuple


class Launch(NamedTuple):
    """`levels` levels from `first_level` of the step `operation` on; or if `levels` is zero, that
    observation. It reads copy `parity` of the state, and works on the stored rows from `top` to
    `bottom`."""

    operation: int
    first_level: int
    levels: int
    parity: int = 0
    top: int = 0
    bottom: int = 0


@dataclass(frozen=True)
class Cutting:
    """A step has `levels`, and a launch up to `most_levels`. Each level reaches one site further,
    if the model is `lateral`. The slab has `rows` between its two halos."""

    levels: int
    most_levels: int
    lateral: bool
    rows: int
    halo: int

    def launches(
        self, levels: Sequence[range], operations: range, parity: int
    ) -> tuple[list[Launch], list[Launch], int]:
        """The launches that need no halo, those that must wait for it, and the parity after them.
        `levels` are those of each operation; an observation has none.

        The interior shrinks by a full launch's reach every time, even after a short launch. That
        keeps it clear of the rows, two launches old, that the edges have yet to read.
        """
        pieces, halo, end = list(self._pieces(levels, operations)), self.halo, self.halo + self.rows
        shrink = max(1, *(piece.levels * self.lateral for piece in pieces))
        overlaps = 2 * (shrink * sum(piece.levels > 0 for piece in pieces) + 1) < self.rows
        to_come = sum(piece.levels for piece in pieces) + (pieces[-1].levels == 0)
        interior, edges, inset = [], [], 0
        for piece in pieces:
            steps = piece.levels > 0
            inset, to_come = inset + shrink * steps, to_come - piece.levels
            spill = to_come if steps and halo else 0
            whole = piece._replace(parity=parity, top=halo - spill, bottom=end + spill)
            if halo and overlaps:
                top, bottom = halo + inset + (not steps), end - inset - (not steps)
                interior.append(whole._replace(top=top, bottom=bottom))
                edges += [whole._replace(bottom=top), whole._replace(top=bottom)]
            else:
                (edges if halo else interior).append(whole)
            parity ^= steps
        return interior, edges, parity

    def _pieces(self, levels: Sequence[range], operations: range) -> Iterator[Launch]:
        for own, group in groupby(operations, key=levels.__getitem__):
            run = list(group)
            if not own:
                yield from (Launch(operation, 0, 0) for operation in run)
            elif own == range(self.levels) and self.most_levels >= self.levels:
                for begin, end in _even_parts(len(run), self.most_levels // self.levels):
                    yield Launch(run[begin], 0, (end - begin) * self.levels)
            else:
                for operation, (begin, end) in product(
                    run, _even_parts(len(own), self.most_levels)
                ):
                    yield Launch(operation, own[begin], end - begin)


def _even_parts(count: int, longest: int) -> list[tuple[int, int]]:
    parts = -(-count // longest)
    return list(pairwise(count * i // parts for i in range(parts + 1)))
