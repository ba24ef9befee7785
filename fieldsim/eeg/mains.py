"""Mains hum."""

import numpy as np
from scipy import signal

from fieldsim.eeg.reading.recording import Recording
from fieldsim.errors import BadInput

MAINS_HZ = (50, 60)
_PROMINENCE, _STRETCHES = 3, 200


def read_mains(given: str | float | None) -> int | None:
    text = str(given or "auto").lower().removesuffix("hz").strip().removesuffix(".0")
    if text not in ("auto", *map(str, MAINS_HZ)):
        raise BadInput(f'mains cannot be "{given}". Choose from: 50, 60, auto.')
    return None if text == "auto" else int(text)


def apparent(frequency: float, rate: float) -> float:
    return abs(frequency - rate * round(frequency / rate))


def find_mains(recording: Recording) -> int | None:
    """The one whose line stands out of the spectrum the most, if either does."""
    length = round(2 * recording.rate_hz)
    blocks = recording.values[: len(recording.values) // length * length].reshape(-1, length)
    blocks = blocks[:: len(blocks) // _STRETCHES + 1]
    if not len(blocks := blocks[np.isfinite(blocks).all(axis=1)]):
        return None
    frequency, power = signal.periodogram(blocks, recording.rate_hz, "hann")
    power, prominence = np.median(power, axis=0), {}
    for mains in MAINS_HZ:
        # An alias down among the brain's own rhythms could be one of them.
        if (seen := apparent(mains, recording.rate_hz)) > 30:
            distance = np.abs(frequency - seen)
            floor = np.median(power[(distance > 1) & (distance < 4)])
            prominence[mains] = power[distance < 0.6].max() / floor if floor else 0
    best = max(prominence, key=prominence.__getitem__, default=None)
    return best if best and prominence[best] > _PROMINENCE else None
