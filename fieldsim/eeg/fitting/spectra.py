"""The spectra to fit, and how they come from the windows of a recording."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from fieldsim.eeg.fitting.likelihood import Bins, independent_blocks, taper
from fieldsim.eeg.mains import MAINS_HZ, apparent, find_mains
from fieldsim.eeg.reading.channels import Array
from fieldsim.eeg.reading.recording import Recording
from fieldsim.errors import BadInput, warn

BLOCK_S, FLAT_S, OUTLYING_SDS, FEWEST_BLOCKS = 4, 0.5, 3, 5
SLOW_BELOW_HZ, FAST_HZ = 4.5, (30, 45)
USUAL_BAND, FEWEST_BINS = (1.0, 45.0), 15
# An anti-alias filter begins to bite at this share of the rate, and any other at this of its edge.
SHARE_OF_RATE, SHARE_OF_LOWPASS, HUM_HALF_WIDTH_HZ = 0.4, 0.9, 1.5
_BLOCKS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Spectra:
    """`power` is [spectrum, frequency], with NaN for a window without enough clean blocks.
    `labels` are the table's first columns. `supported` is the band that can be trusted. `averages`
    says how many independent periodograms each is worth, where that is known. For `tapered_width`
    and `folding_rate`, see `Bins`."""

    frequency: Array
    power: Array
    labels: dict[str, Any]
    unit: str = ""
    supported: tuple[float, float] = (0, np.inf)
    hums: tuple[float, ...] = MAINS_HZ
    averages: Array | None = None
    tapered_width: float | None = None
    folding_rate: float | None = None

    @cached_property
    def bins(self) -> Bins:
        return Bins(self.frequency, self.tapered_width, self.folding_rate)

    def averages_of(self, index: int) -> float | None:
        return None if self.averages is None else float(self.averages[index])

    def within(
        self,
        band: tuple[float, float] | None,
        usual: tuple[float, float] = USUAL_BAND,
        parameters: int = 10,
    ) -> "Spectra":
        """The bins to fit, checked."""
        asked = band or usual
        if not 0 < asked[0] < asked[1]:
            raise BadInput(f"the band {asked[0]:g} to {asked[1]:g} Hz must rise, from above zero.")
        low, high = max(asked[0], self.supported[0]), min(asked[1], self.supported[1])
        if band and (low, high) != tuple(band):
            warn(f"only {low:g} to {high:g} Hz of that band is supported, so that is fitted.")
        kept = (self.frequency >= low - 1e-9) & (self.frequency <= high + 1e-9)
        for hum in self.hums:
            kept &= np.abs(self.frequency - hum) > HUM_HALF_WIDTH_HZ
        if kept.sum() < (fewest := parameters + 5):
            raise BadInput(
                f"it has too few bins: {kept.sum()} from {low:g} to {high:g} Hz, and the "
                f"parameters need {fewest}. Give finer spectra over Hz, or a wider --band."
            )
        result = replace(self, frequency=self.frequency[kept], power=self.power[:, kept])
        if "blocks" not in self.labels:
            for name, power in zip(self.labels["spectrum"], result.power, strict=True):
                _require_power(name, result.frequency, power)
        return result


def _require_power(name: str, frequency: Array, power: Array) -> None:
    decibels = "If it is in decibels, convert it with 10^(dB/10)."
    for faulty, what, fix in (
        (~np.isfinite(power), "is missing", "Fill it in, or leave it out with --band."),
        (power < 0, "is negative", f"Power is positive. {decibels}"),
        (
            power <= power.max() * 1e-30,
            "is zero",
            "The errors are relative: leave it out with --band.",
        ),
    ):
        if faulty.any():
            raise BadInput(f"spectrum {name} {what} at {frequency[faulty][0]:g} Hz. {fix}")
    if frequency[-1] > 25 * frequency[0] and power.max() < 8 * power.min():
        warn(f"spectrum {name} spans under a factor of 8, which is too flat for EEG. {decibels}")


def of_recording(
    recording: Recording, window: int, every: int, mains: int | None, is_tapered: bool = False
) -> Spectra:
    """The mean of the clean blocks in each window. Both lengths are in seconds."""
    rate, length = recording.rate_hz, round(BLOCK_S * recording.rate_hz)
    starts = np.round(np.arange(int(len(recording.values) / rate) + 1) * rate).astype(np.int64)
    starts = starts[starts + length <= len(recording.values)]
    per_window = window - BLOCK_S + 1
    if len(starts) < per_window:
        raise BadInput(
            f"it lasts {len(recording.values) / rate:.3g} s, less than one window of {window} s. "
            "Check its rate, or give a shorter --window."
        )
    frequency = np.fft.rfftfreq(length, 1 / rate)
    frequency = frequency[frequency <= 150]
    power = np.empty((len(starts), len(frequency)))
    shape = taper(length) if is_tapered else np.ones(length)
    for first in range(0, len(starts), _BLOCKS_AT_ONCE):
        blocks = sliding_window_view(recording.values, length)[
            starts[first : first + _BLOCKS_AT_ONCE]
        ]
        changes = np.cumsum(np.diff(blocks, prepend=np.nan) != 0, axis=1)
        run = max(int(FLAT_S * rate), 1)
        unusable = np.isnan(blocks).any(axis=1) | (changes[:, run:] == changes[:, :-run]).any(
            axis=1
        )
        piece = signal.periodogram(np.nan_to_num(blocks), rate, shape)[1][:, : len(frequency)]
        power[first : first + _BLOCKS_AT_ONCE] = np.where(unusable[:, None], np.nan, piece)
    whole = np.isfinite(power[:, 0])
    clean = whole.copy()
    for band in (frequency < SLOW_BELOW_HZ, (frequency >= FAST_HZ[0]) & (frequency <= FAST_HZ[1])):
        if len(totals := power[:, band].sum(axis=1)[whole]):
            clean[whole] &= totals <= totals.mean() + OUTLYING_SDS * totals.std()
    firsts = np.arange(0, len(starts) - per_window + 1, every)
    chosen = [first + np.flatnonzero(clean[first : first + per_window]) for first in firsts]
    enough = min(FEWEST_BLOCKS, per_window)
    if max(map(len, chosen)) < enough:
        raise BadInput(
            f"no window has {enough} clean blocks of {BLOCK_S} s: the signal is flat or full of "
            "gaps. Check the channel."
        )
    if (share := 1 - clean.mean()) > 0.5:
        warn(
            f"{share:.0%} of the recording is rejected as flat, missing or outlying, so the fit "
            "speaks for the rest alone."
        )
    means = [
        power[choice].mean(axis=0) if len(choice) >= enough else frequency * np.nan
        for choice in chosen
    ]
    hum, (highpass, lowpass) = mains or find_mains(recording), recording.passband_hz
    spectra = Spectra(
        frequency,
        np.array(means),
        {
            "time_s": np.round(recording.start_s + firsts + window, 9),
            "blocks": np.array([len(choice) for choice in chosen]),
        },
        recording.unit,
        (2 * highpass, min(SHARE_OF_RATE * rate, SHARE_OF_LOWPASS * lowpass)),
        (apparent(hum, rate),) if hum else MAINS_HZ,
    )
    if not is_tapered:
        return spectra
    averages = [independent_blocks(choice / BLOCK_S) if len(choice) else 0 for choice in chosen]
    folding = rate if recording.is_simulated else None
    return replace(
        spectra, averages=np.array(averages), tapered_width=rate / length, folding_rate=folding
    )
