"""From the times of samples to an even clock, on which a gap is NaN."""

from dataclasses import dataclass

import numpy as np

from fieldsim.eeg.reading.channels import Array, Trace
from fieldsim.errors import BadInput, warn

# Slower than this, times without a unit are no seconds of EEG. Later ones are a wall clock's.
_SLOWEST_HZ, _WALL_CLOCK_S = 10, 1e8
_MOST_SAMPLES_IN_GAPS, _AGREEMENT, _SETTLING = 10**8, 0.01, 200


@dataclass(frozen=True)
class _Ticks:
    """`counts` are the samples that each step spans. `sharp` is false for a clock that is
    rounded or jitters, so that only long gaps can be seen."""

    interval: float
    counts: Array
    slack: float
    sharp: bool


def on_even_clock(trace: Trace, given: float | None) -> tuple[Array, float, float]:
    """The values, their rate, and the time of the first. `given` is the user's rate."""
    rate = given or trace.rate
    if given and trace.rate and abs(given / trace.rate - 1) > 1e-3:
        raise BadInput(
            f"it states a rate of {trace.rate:g} Hz, not {given:g} Hz. Leave out --rate."
        )
    missing = BadInput('its sampling rate is not stated. Give it, like --rate "125 Hz".')
    if trace.times is None:
        if not rate:
            raise missing
        return trace.values, rate, 0.0
    known = np.isfinite(trace.times)
    if known.sum() < 3 or not np.ptp(trace.times[known]):
        raise BadInput("its times do not advance. Correct or remove the time column.")
    # A sample without a time lies evenly between its neighbours.
    rows = np.arange(known.argmax(), len(known) - known[::-1].argmax())
    times = (
        trace.times[rows]
        if known.all()
        else np.interp(rows, known.nonzero()[0], trace.times[known])
    )
    ticks, scale = _ticks(times, True), trace.time_scale
    if scale is None:
        # Seconds, unless the rate or the size of a Unix time says otherwise.
        scales = [1, 1e-3, 1e-6, 1e-9] + [1 / rate if rate else 1] * bool(ticks.interval == 1)
        unix = [scale for scale in scales if 5e8 < times[0] * scale < 5e9]
        nearest = min(scales, key=lambda s: abs(np.log(s * ticks.interval * (rate or 1))))
        scale = nearest if rate else unix[0] if unix else 1
        if not rate and ticks.interval * scale > 1 / _SLOWEST_HZ:
            raise BadInput(
                f"{missing} Its times cannot be seconds; if they are ms, title them time_ms."
            )
    if rate and abs(rate * ticks.interval * scale - 1) > _AGREEMENT:
        rounded = _ticks(times, False)
        ticks = rounded if abs(rate * rounded.interval * scale - 1) < _AGREEMENT else ticks
    measured, span = 1 / (ticks.interval * scale), (times[-1] - times[0]) * scale
    if rate and abs(rate / measured - 1) > _AGREEMENT:
        # An uneven clock cannot measure the rate of a short recording closely.
        close = abs(rate / measured - 1) * span < 2 * ticks.slack * scale
        problem = f"its times give a rate of {measured:.5g} Hz, not {rate:g} Hz."
        if ticks.sharp or abs(rate / measured - 1) > 0.2:
            raise BadInput(f"{problem} Leave out the rate, or correct the times.")
        if not close:
            warn(f"{problem} They are uneven, so {rate:g} Hz is used.")
    elif ticks.sharp or not rate:
        # A round rate is taken if it keeps time over the whole recording.
        slack = max(0.1 / measured, ticks.slack * scale)
        options = (rate or 0, round(measured), round(measured, 2), measured)
        rate = next(
            option for option in options if option and abs(measured / option - 1) * span <= slack
        )
    positions = np.append(0, np.cumsum(ticks.counts))
    if positions[-1] > len(times) + _MOST_SAMPLES_IN_GAPS:
        raise BadInput("its times jump by days. Correct them, or split the recording at the jump.")
    values = np.full(int(positions[-1]) + 1, np.nan)
    values[positions.astype(np.int64)] = trace.values[rows]
    start = float(times[0] * scale)
    return values, float(rate), 0.0 if start > _WALL_CLOCK_S else start


def _ticks(times: Array, may_be_sharp: bool) -> _Ticks:
    steps = np.diff(times)
    usual = np.median(steps)
    plain = steps < 1.6 * usual
    sharp = bool(may_be_sharp and usual > 0 and steps.min() > 0.55 * usual and plain.mean() > 0.9)
    if not sharp:
        longest = 2.5 * np.quantile(steps[steps > 0], 0.95) if (steps > 0).any() else 0
        plain = steps <= longest
        if steps.min() < -longest or not steps[plain].sum() > 0:
            raise BadInput(
                f"its times run backwards at row {steps.argmin() + 2} of the data. Sort the rows, "
                "or split the recording there."
            )
        # A device that stamps samples as they arrive catches up after a stall, but not a gap.
        span = min(_SETTLING // 2, len(times) // 4) or 1
        lateness = times - np.arange(len(times)) * np.median(times[span:] - times[:-span]) / span
        ends = [-1, *np.flatnonzero(~plain), len(steps)]
        for last, at, following in zip(ends, ends[1:], ends[2:], strict=False):
            before = lateness[max(last + 1, at - _SETTLING) : at + 1].min()
            after = lateness[at + 1 : min(following + 1, at + _SETTLING)].min()
            plain[at] = after - before <= longest
    interval = float(steps[plain].mean())
    counts = np.where(plain, 1, np.maximum(np.round(steps / interval), 1))
    return _Ticks(interval, counts, float(np.ptp(steps[plain])), sharp)
