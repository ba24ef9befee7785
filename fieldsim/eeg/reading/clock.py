"""From the time stamps of samples to an even clock in file order, on which a gap is NaN."""

import numpy as np

from fieldsim.eeg.reading.channels import Array, Trace
from fieldsim.eeg.reading.stamps import Ticks, is_even, ticks_of
from fieldsim.errors import BadInput, warn

# Slower than this, times without a unit are no seconds of EEG. Later ones are a wall clock's.
_SLOWEST_HZ, _WALL_CLOCK_S = 10, 1e8
_MOST_SAMPLES_IN_GAPS, _AGREEMENT, _SHORTEST_INTERVAL = 10**8, 0.01, 1e-12
_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 500, 512, 1000, 1024, 2000, 2048])
_NO_RATE = 'its sampling rate is not stated. Give it, like --rate "125 Hz".'


def on_even_clock(trace: Trace, given: float | None) -> tuple[Array, float, float]:
    """The values, their rate, and the time of the first. `given` is the user's rate."""
    rate = given or trace.rate
    if given and trace.rate and abs(given / trace.rate - 1) > 1e-3:
        raise BadInput(
            f"it states a rate of {trace.rate:g} Hz, not {given:g} Hz. Leave out --rate."
        )
    # A lone stamp says when the recording began, and no more.
    if trace.times is None or np.isfinite(trace.times).sum() < 2:
        if not rate:
            raise BadInput(_NO_RATE)
        return trace.values, rate, 0.0
    values, times = _samples(trace.values, trace.times)
    ticks = ticks_of(times, True)
    if not _SHORTEST_INTERVAL < ticks.interval < np.inf:
        raise BadInput("its times do not advance. Correct or remove the time column.")
    scale = trace.time_scale or _guessed_scale(ticks, rate)
    if rate and abs(rate * ticks.interval * scale - 1) > _AGREEMENT:
        rounded = ticks_of(times, False)
        ticks = rounded if abs(rate * rounded.interval * scale - 1) < _AGREEMENT else ticks
    rate = _agreed_rate(ticks, scale, rate)
    if ticks.lost.sum() > _MOST_SAMPLES_IN_GAPS:
        raise BadInput("its times jump by days. Correct them, or split the recording at the jump.")
    gaps = np.repeat(ticks.resumptions, ticks.lost.astype(np.int64))
    start = float(ticks.start * scale)
    is_wall_clock = start > _WALL_CLOCK_S or abs(start) < 1e-9
    return np.insert(values, gaps, np.nan), rate, 0.0 if is_wall_clock else start


def _samples(values: Array, times: Array) -> tuple[Array, Array]:
    """Without the rows that are none: empty ones at the start, and those of events or of other
    sensors, which have a time out of step and no value."""
    first = int((np.isfinite(values) | np.isfinite(times)).argmax())
    values, times = values[first:], times[first:]
    filled = np.isfinite(values)
    if filled.all() or filled.sum() < 3 or not np.isfinite(times).all():
        return values, times
    if is_even(times) or not is_even(times[filled]):
        return values, times
    kept = filled.copy()
    # An empty start still belongs to the clock.
    kept[0] |= times[filled][0] - times[0] > 0.7 * np.median(np.diff(times[filled]))
    return values[kept], times[kept]


def _guessed_scale(ticks: Ticks, rate: float | None) -> float:
    """Seconds, unless the rate or the size of a Unix time says otherwise."""
    scales = [1, 1e-3, 1e-6, 1e-9] + [1 / rate if rate else 1] * bool(ticks.interval == 1)
    if rate:
        return min(scales, key=lambda scale: abs(np.log(scale * ticks.interval * rate)))
    scale = next((scale for scale in scales if 5e8 < ticks.start * scale < 5e9), 1)
    if ticks.interval * scale > 1 / _SLOWEST_HZ:
        raise BadInput(
            f"{_NO_RATE} Its times cannot be seconds; if they are ms, title them time_ms."
        )
    return scale


def _agreed_rate(ticks: Ticks, scale: float, rate: float | None) -> float:
    measured, span, slack = 1 / (ticks.interval * scale), ticks.span * scale, ticks.slack * scale
    if rate and abs(rate / measured - 1) > _AGREEMENT:
        problem = f"its times give a rate of {measured:.5g} Hz, not {rate:g} Hz."
        if ticks.is_sharp or abs(rate / measured - 1) > 0.2:
            raise BadInput(f"{problem} Leave out the rate, or correct the times.")
        # An uneven clock cannot measure the rate of a short recording closely.
        if abs(rate / measured - 1) * span >= 2 * slack:
            warn(f"{problem} They are uneven, so {rate:g} Hz is used.")
    if rate and not ticks.is_sharp:
        return float(rate)
    # A round rate is taken if it keeps time over the whole recording.
    usual = _USUAL_RATES[np.abs(_USUAL_RATES - measured).argmin()]
    options = (rate or 0, usual, round(measured), round(measured, 2))
    allowed = max(0.1 / measured, slack)
    return float(
        next((o for o in options if o and abs(measured / o - 1) * span <= allowed), measured)
    )
