"""What a column of time stamps says: how far apart the samples are, and where some were lost.

Devices stamp samples as they arrive. Such stamps jitter, step back, repeat within a packet, or
stand on few rows. The samples were even all the same. Only a lasting rise in lateness is a gap.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.eeg.reading.channels import Array
from fieldsim.errors import BadInput

# In stamps: how long a device may take to catch up after a stall.
_SETTLING = 200
# In samples: a longer step back is a reset.
_LONGEST_STEP_BACK = 128


@dataclass(frozen=True)
class Ticks:
    """All times are in the stamps' unit. `lost` samples are missing before each of the rows
    `resumptions`. The stamps measure their `span` to within `slack`. If the clock `is_sharp`, even
    one lost sample is seen."""

    start: float
    interval: float
    resumptions: NDArray[np.intp]
    lost: Array
    span: float
    slack: float
    is_sharp: bool


def is_even(times: Array) -> bool:
    """Whether every step is about one interval, or clearly more, and nearly all are one."""
    steps = np.diff(times)
    usual = np.median(steps)
    plain = np.abs(steps - usual) < 0.3 * usual
    return bool(usual > 0 and (plain | (steps > 1.7 * usual)).all() and plain.mean() > 0.9)


def ticks_of(times: Array, may_be_sharp: bool) -> Ticks:
    """`times` is NaN in a row without a stamp."""
    if may_be_sharp and np.isfinite(times).all() and is_even(times):
        steps = np.diff(times)
        plain = steps < 1.5 * np.median(steps)
        interval, jumps = float(steps[plain].mean()), np.flatnonzero(~plain)
        lost, span = np.round(steps[jumps] / interval) - 1, float(steps[plain].sum())
        slack = float(np.ptp(steps[plain])) * (len(jumps) + 1)
        return Ticks(float(times[0]), interval, jumps + 1, lost, span, slack, True)
    return _uneven_ticks(times)


def _uneven_ticks(all_times: Array) -> Ticks:
    known = np.flatnonzero(np.isfinite(all_times))
    changes = np.flatnonzero(np.diff(all_times[known]))
    # Of the rows that share a stamp, the last is the least late.
    rows, packet_starts = known[np.append(changes, -1)], known[changes + 1]
    times = all_times[rows]
    if len(rows) > 4 and len(rows) < len(known) / 2:
        last, usual = np.diff(times)[-1], np.median(np.diff(times))
        if 0 < last < 1.5 * usual:  # The last packet may be cut short.
            rows, times = rows[:-1], times[:-1]
    interval = _rough_interval(rows, times) if len(rows) > 1 else 0
    steps, counts = np.diff(times), np.diff(rows)
    backwards = -steps.min(initial=0)
    if backwards > max(_LONGEST_STEP_BACK * interval, 5 * _noise(steps - counts * interval)):
        raise BadInput(
            f"its times run backwards at row {packet_starts[steps.argmin()] + 1} of the data, as "
            "if the clock was reset. Split the recording there; or, if the samples are unbroken, "
            "remove the time column and give --rate."
        )
    if not interval > 0:
        raise BadInput("its times do not advance. Correct or remove the time column.")
    for _ in range(2):
        excess = steps - counts * interval
        tolerance = max(2.5 * _noise(excess), 1.5 * backwards, 0.7 * interval)
        jumps, lasting = _lasting_delays(times - rows * interval, tolerance)
        plain = np.ones(len(steps), bool)
        plain[jumps] = False
        if not steps[plain].sum() > 0:
            raise BadInput("its times do not advance. Correct or remove the time column.")
        span = float(times[-1] - times[0] - lasting.sum())
        interval = span / (rows[-1] - rows[0])
    # A clock that is corrected backwards now and then has kept its nominal rate.
    corrections = min(-steps[steps < 0].sum(), 0.02 * span)
    slack = float(np.ptp(excess[plain]) * (len(jumps) + 1) + corrections)
    start = float(all_times[known[0]] - known[0] * interval)
    lost = np.maximum(np.round(lasting / interval), 1)
    return Ticks(start, interval, packet_starts[jumps], lost, span, slack, False)


def _rough_interval(rows: NDArray[np.intp], times: Array) -> float:
    """The median over stretches that are long beside the jitter, and mostly free of gaps."""
    apart = min(_SETTLING // 2, len(rows) // 4) or 1
    lengths = rows[apart:] - rows[:-apart]
    intervals = (times[apart:] - times[:-apart]) / lengths
    order = np.argsort(intervals)
    return float(intervals[order][np.searchsorted(lengths[order].cumsum(), lengths.sum() / 2)])


def _noise(excess: Array) -> float:
    if len(excess) < 2:
        return 0
    # Of few steps, the longest may be the very gap that is sought.
    share = 0.95 if len(excess) > 40 else 0.7
    return float(np.quantile(np.abs(excess), share, method="lower"))


def _lasting_delays(lateness: Array, tolerance: float) -> tuple[NDArray[np.intp], Array]:
    """The steps after which the least lateness stays higher, and by how much."""
    jumps = np.flatnonzero(np.diff(lateness) > tolerance).tolist()
    found, begin = {}, 0
    for at, following in zip(jumps, [*jumps[1:], len(lateness)], strict=False):
        before = lateness[max(begin, at - _SETTLING) : at + 1].min()
        after = lateness[at + 1 : min(following + 1, at + _SETTLING)].min()
        # Whatever the device catches up after further stalls was never lost.
        if lateness[at + 1 : at + _SETTLING].min() - before > tolerance:
            found[at], begin = after - before, at + 1
    return np.array(list(found), np.intp), np.array(list(found.values()), float)
