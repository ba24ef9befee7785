"""A recording in one-second epochs: filtered, resampled and judged, a few minutes at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import signal, special

from fieldsim.eeg.mains import apparent
from fieldsim.eeg.reading.channels import Array
from fieldsim.eeg.reading.recording import Recording
from fieldsim.eeg.tracking import suppression

# Kuhlmann et al. (2016), in µV², µV and Hz.
MUSCLE_BAND, MUSCLE_POWER, RMS, JUDGED_RATE, LOWPASS = (70, 110), (0.004, 400), (5, 150), 80, 45
FRACTAL_BAND, FRACTAL_RATE, FILTER_RATE = (6, 47), 125, 1000
# Lilliefors's statistic at p = 0.01 for 80 samples, by Dallal and Wilkinson's formula.
NOT_NORMAL = 0.11566
HIGHPASS = 0.5
_STRETCH_S, _MARGIN_S = 300, 8


def whole_seconds(recording: Recording) -> int:
    return int((len(recording.values) + 0.49) / recording.rate_hz)


def stretches(recording: Recording, mains: int | None) -> Iterator["Stretch"]:
    seconds = whole_seconds(recording)
    for first in range(0, seconds, _STRETCH_S):
        yield Stretch(recording, mains, first, min(_STRETCH_S, seconds - first))


def lilliefors(epochs: Array) -> Array:
    count = epochs.shape[1]
    with np.errstate(all="ignore"):
        scores = (np.sort(epochs) - epochs.mean(1, keepdims=True)) / epochs.std(
            1, ddof=1, keepdims=True
        )
    return np.abs(special.ndtr(scores) - (np.arange(count) + 0.5) / count).max(axis=1) + 0.5 / count


@dataclass(frozen=True)
class Stretch:
    """`count` epochs from epoch `first`. Every array that it gives is [epoch, sample]."""

    recording: Recording
    mains: int | None
    first: int
    count: int

    @property
    def rate(self) -> float:
        return self.recording.rate_hz

    @cached_property
    def _padded(self) -> Array:
        """With a margin for the filters, mirrored at the recording's ends, and gaps bridged."""
        ends = (self.first - _MARGIN_S, self.first + self.count + _MARGIN_S)
        start, stop = (round(end * self.rate) for end in ends)
        values = self.recording.values[max(start, 0) : stop]
        known = np.flatnonzero(np.isfinite(values))
        if len(known) < len(values):
            values = (
                np.interp(np.arange(len(values)), known, values[known])
                if len(known)
                else np.zeros(len(values))
            )
        before = max(-start, 0)
        after = stop - start - before - len(values)
        return np.pad(values - np.median(values), (before, after), "reflect")

    @property
    def _notch(self) -> list[Array]:
        if self.mains and 0 < (hum := apparent(self.mains, self.rate)) < self.rate / 2:
            return [signal.tf2sos(*signal.iirnotch(hum, hum / 2, self.rate))]
        return []

    @cached_property
    def _clean(self) -> Array:
        """Without drift and hum."""
        drift = signal.butter(2, HIGHPASS, "highpass", fs=self.rate, output="sos")
        return signal.sosfiltfilt(np.vstack([drift, *self._notch]), self._padded)

    def _cut(self, values: Array, rate: float, first: int) -> Array:
        starts = np.round((first + np.arange(self.count)) * rate).astype(np.int64)
        return values[np.minimum(starts[:, None] + np.arange(int(rate + 1e-6)), len(values) - 1)]

    def _resampled(self, values: Array, rate: int) -> Array:
        ratio = Fraction(rate / self.rate).limit_denominator(5000)
        moved = signal.resample_poly(values, ratio.numerator, ratio.denominator, padtype="line")
        return self._cut(moved, rate, _MARGIN_S)

    def raw(self) -> Array:
        return self._cut(self.recording.values, self.rate, self.first)

    def clean(self) -> Array:
        return self._cut(self._clean, self.rate, _MARGIN_S)

    def slow(self, cleaned: bool = True) -> Array:
        return self._resampled(self._clean if cleaned else self._padded, JUDGED_RATE)

    def for_fractal(self) -> Array:
        low, high = FRACTAL_BAND
        edges = [low, high] if high < self.rate / 2 else low
        taps = signal.firwin(2 * int(self.rate / 2) + 1, edges, pass_zero=False, fs=self.rate)
        return self._resampled(signal.oaconvolve(self._clean, taps, "same"), FRACTAL_RATE)

    def for_filter(self) -> Array:
        values = self._clean
        if self.rate / 2 > LOWPASS:
            values = signal.sosfiltfilt(
                signal.butter(5, LOWPASS, fs=self.rate, output="sos"), values
            )
        return self._resampled(values, FILTER_RATE)

    def gaps(self) -> NDArray[np.bool_]:
        edges = np.round((self.first + np.arange(self.count + 1)) * self.rate).astype(np.int64)
        missing = np.isnan(self.recording.values[edges[0] : edges[-1]])
        return np.logical_or.reduceat(missing, edges[:-1] - edges[0])

    def suppressed(self) -> tuple[Array, Array]:
        """The shares of each epoch that are suppressed, and in which the lead works."""
        top = min(suppression.TOP_HZ, 0.45 * self.rate)
        sections = [signal.butter(4, top, fs=self.rate, output="sos"), *self._notch]
        filtered = signal.sosfiltfilt(np.vstack(sections), self._padded)
        start = round((self.first - _MARGIN_S) * self.rate)
        inside = np.clip(start + np.arange(len(filtered)), 0, len(self.recording.values) - 1)
        missing = np.isnan(self.recording.values[inside])
        quiet, works = suppression.judge(self._padded, filtered, missing, self.rate)
        shares = [
            self._cut(each * 1.0, self.rate, _MARGIN_S).mean(axis=1) for each in (quiet, works)
        ]
        return shares[0], shares[1]

    def reasons(self) -> list[str]:
        """Why each epoch is rejected; "" if it is not."""
        slow, gaps = self.slow(), self.gaps()
        rms, flat = slow.std(axis=1), np.ptp(self.raw(), axis=1) == 0
        failed = {"rms_low": rms < RMS[0], "rms_high": rms > RMS[1]}
        if supports_muscle_test(self.rate):
            frequency, power = signal.periodogram(np.nan_to_num(self.raw()), self.rate, "hann")
            band = (frequency >= MUSCLE_BAND[0]) & (frequency <= MUSCLE_BAND[1])
            # The hum's harmonic, and for 60 Hz any alias of it.
            band &= np.abs(frequency - apparent(2 * (self.mains or 50), self.rate)) > 2
            muscle = power[:, band].sum(axis=1) * frequency[1]
            failed |= {
                "muscle_low": muscle < MUSCLE_POWER[0],
                "muscle_high": muscle > MUSCLE_POWER[1],
            }
        failed["not_normal"] = lilliefors(slow) > NOT_NORMAL
        return [
            "gap" if gaps[i] else "flat" if flat[i] else "+".join(n for n in failed if failed[n][i])
            for i in range(self.count)
        ]


def supports_muscle_test(rate: float) -> bool:
    return rate >= 2 * MUSCLE_BAND[1]
