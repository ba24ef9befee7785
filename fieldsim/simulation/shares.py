"""What each rank takes: a slab of a single run's rows, or some of an ensemble's members."""

from dataclasses import dataclass

import numpy as np

from fieldsim.geometry.slabs import CutSlab, Slab
from fieldsim.numerics.plan import Plan
from fieldsim.store.chunking import member_blocks


@dataclass(frozen=True)
class Share:
    """A back end steps `plan` on `slab`. Of the rows of all stacked sheets, that is `stored`."""

    plan: Plan
    slab: Slab
    stored: Slab
    members: range


def useful_ranks(plan: Plan, ranks: int) -> int:
    if plan.run.ensemble:
        return min(ranks, len(member_blocks(plan.run)))
    return plan.run.geometry.useful_ranks(ranks, plan.reach)


def share_of(plan: Plan, rank: int, ranks: int) -> Share:
    """Members come in whole chunks of the store, so that their frames need not travel."""
    run = plan.run
    if run.ensemble is None:
        slab = run.geometry.slab(rank, ranks)
        return Share(plan, slab, slab, range(1))
    blocks = list(member_blocks(run).values())
    firsts = [blocks[len(blocks) * index // ranks].start for index in range(ranks)] + [run.members]
    members = range(firsts[rank], firsts[rank + 1])
    cuts = tuple(first * run.geometry.rows for first in firsts)
    own = plan.with_members(np.array(members)) if ranks > 1 else plan
    return Share(own, run.geometry.slab(), CutSlab(cuts[-1], rank, ranks, cuts), members)
