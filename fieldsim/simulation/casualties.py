"""The members of an ensemble that turn non-finite. The others go on."""

from collections.abc import Mapping

import numpy as np

from fieldsim.arrays import Steps
from fieldsim.backends.base import Backend, Outcome
from fieldsim.description.run import Run
from fieldsim.equations.units import format_time
from fieldsim.parallel.communicator import Communicator

_NEVER = np.iinfo(np.int64).max
_MOST_NAMED = 5


class Casualties:
    """Of one rank's members. `known` has the step at which each failed earlier, by its number."""

    def __init__(self, backend: Backend, known: Mapping[str, int]) -> None:
        assert backend.plan.run.ensemble
        self._backend, self._numbers = backend, backend.plan.run.ensemble.numbers
        self._failed_at = np.array([known.get(str(n), _NEVER) for n in self._numbers.tolist()])

    def screen(self, outcome: Outcome, frame_steps: list[Steps]) -> None:
        """Make a member's frames NaN from its first bad one on."""
        recordings = []
        for share, steps in zip(outcome.frames, frame_steps, strict=True):
            frames, variables = share.means.shape[:2]
            recordings.append((share.means, steps))
            if frames and not (finite := np.isfinite(share.means)).all():
                finite = finite.reshape(frames, variables, len(self._numbers), -1).all(axis=(1, 3))
                at = np.where(finite.all(axis=0), _NEVER, steps[finite.argmin(axis=0)])
                self._failed_at = np.minimum(self._failed_at, at)
        if self._failed_at.min() < _NEVER:
            for means, steps in recordings:
                failed_at = self._failed_at.repeat(means.shape[2] // len(self._numbers))
                means.swapaxes(1, 2)[steps[:, None] >= failed_at] = np.nan

    def tally(self, steps: int, communicator: Communicator) -> dict[str, int]:
        """Those of all ranks, after a look at the state as well."""
        for name in self._backend.update.fields:
            finite = (
                np.isfinite(self._backend.get(name)).reshape(len(self._numbers), -1).all(axis=1)
            )
            self._failed_at = np.minimum(self._failed_at, np.where(finite, _NEVER, steps + 1))
        failed = self._failed_at < _NEVER
        own = zip(self._numbers[failed].tolist(), self._failed_at[failed].tolist(), strict=True)
        return {str(n): at for part in communicator.share(list(own)) for n, at in part}


def report(run: Run, failed: Mapping[str, int], step: float) -> str:
    assert run.ensemble
    named = [
        f"{run.ensemble.title(int(number))} by t = {format_time(at * step)}"
        for number, at in list(failed.items())[:_MOST_NAMED]
    ]
    more = f"; and {len(failed) - _MOST_NAMED} more" if len(failed) > _MOST_NAMED else ""
    return (
        f"{len(failed)} of the {run.members} members turned non-finite, and their frames are NaN "
        f"from then on: {'; '.join(named)}{more}. The others are whole. Check those values, or try "
        "a smaller time.step."
    )
