"""Suppression: EEG that stays within ±5 µV for half a second or more, from a lead that works."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fieldsim.eeg.reading.channels import Array
from fieldsim.errors import warn

LIMIT_UV, SHORTEST_S, MEMORY_S = 5, 0.5, 60
# The band that is judged ends here, below the hum and most of the muscle.
TOP_HZ = 35
# In µV. An open lead picks up more hum than this, and no EEG beneath it.
_MOST_PICKUP_UV = 50
_FEWEST_JUDGED_S, _COARSEST_STEP_UV = 10, 1.1
# A burst has a second with at least this RMS, in µV.
_WEAKEST_BURST_UV = 8


def _within(values: Array, length: int, limit: float) -> NDArray[np.bool_]:
    """Whether each sample lies in some stretch of that odd length which keeps within ±limit of
    its own middle. No high-pass filter is needed then, which would ring after a burst."""
    swing = ndimage.maximum_filter1d(values, length) - ndimage.minimum_filter1d(values, length)
    return ndimage.maximum_filter1d(swing <= 2 * limit, length)


def _flicker(raw: Array) -> float:
    """A little over the converter's step; or 0 if that is coarse enough to hide a live lead."""
    changes = np.abs(np.diff(raw))
    step = float(changes[changes > 0].min(initial=np.inf))
    return 1.1 * step if step <= _COARSEST_STEP_UV else 0


def judge(
    raw: Array, filtered: Array, missing: NDArray[np.bool_], rate: float
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """For each sample: whether it is suppressed, and whether the lead works.

    An amplifier always adds some noise. A value that never changes comes from a lost lead, a
    saturated amplifier or a monitor that fills a gap. One that only flickers by the converter's
    last bit comes from a monitor that has switched its input off, as it does to check the leads.
    """
    length = 2 * round(SHORTEST_S * rate / 2) + 1
    quiet = _within(np.where(missing, 1e9, filtered), length, LIMIT_UV) & ~missing
    only_hum = quiet & ~_within(raw, length, _MOST_PICKUP_UV)
    works = ~(missing | only_hum | _within(raw, length, _flicker(raw)))
    return quiet & works, works


def share_of_last_minute(suppressed: Array, judged: Array) -> Array:
    """From the shares of each second. Time in which the lead did not work does not count."""
    recent, total = (np.convolve(s, np.ones(MEMORY_S))[: len(s)] for s in (suppressed, judged))
    is_known = (total >= np.minimum(_FEWEST_JUDGED_S, np.arange(1, len(total) + 1) / 2)) & (
        judged > 0
    )
    return np.divide(recent, total, out=np.full(len(total), np.nan), where=is_known).clip(0, 1)


def warn_of_low_voltage(shares: Array, rms: Array) -> None:
    """Some people's waking EEG hovers about the limit, with neither bursts nor silence."""
    loudest = ndimage.maximum_filter1d(np.nan_to_num(rms), MEMORY_S, origin=MEMORY_S // 2 - 1)
    doubtful = np.flatnonzero((shares > 0.3) & (shares < 0.9) & (loudest < _WEAKEST_BURST_UV))
    if len(doubtful) >= _FEWEST_JUDGED_S:
        warn(
            f"{len(doubtful)} seconds, the first {doubtful[0] + 1} s in, count as partly "
            "suppressed but have no bursts. Waking EEG of very low voltage does that too: "
            "look at the trace."
        )
