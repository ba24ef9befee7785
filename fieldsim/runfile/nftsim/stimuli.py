"""A stimulus population's rate, as inputs. Shapes that a run file has no name for become series."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy
from scipy.special import expit

from fieldsim.arrays import Array
from fieldsim.errors import BadInput
from fieldsim.runfile.nftsim.conf import Conf, Part, Population
from fieldsim.runfile.nftsim.draft import Draft, quantity

_FOREVER_S = 1e9
_MOST_SAMPLES, _MOST_PER_STEP, _PIECE = 2**24, 16, 2**20
# Noise that is smooth over so many sheets is one value for all their nodes.
_COHERENT_SHEETS = 1000


def stimulus_rate(draft: Draft, name: str, population: Population, delay: float) -> sympy.Expr:
    """As it arrives after a `delay`. The inputs' names begin with `name`."""
    total = draft.model.input(name, "1/s")
    mean, events = 0.0, []
    if delay and population.rate:
        events.append(_pulse(population.rate, "1/s", 0, delay))
    for number, stimulus in enumerate(population.stimuli, start=1):
        own_name, onset = f"{name}_{number}", stimulus["Onset"] + delay
        where = {"sites": draft.sites(stimulus["Node"])} if stimulus["Node"] else {}
        if stimulus["Duration"] <= 0:
            continue
        is_always = not where and onset <= 0 and onset + stimulus["Duration"] >= draft.conf.time
        if stimulus.kind == "Const" and is_always:
            mean += stimulus["Mean"]
        elif stimulus.kind in ("Const", "Sine", "PulseRect"):
            events += [event | where for event in _events(stimulus, onset)]
        elif stimulus.kind.startswith("White"):
            noise = draft.model.input(own_name, "1/s", default=stimulus["Mean"])
            draft.table["input"][own_name] = _noise(draft.conf, population, stimulus)
            if not is_always:
                gate = _pulse(1, "1", onset, stimulus["Duration"]) | where
                draft.table["input"][f"{own_name}_on"] = {"stimulus": [gate]}
                noise *= draft.model.input(f"{own_name}_on", "1")
            total += noise
        else:
            samples = _sampled(draft.conf, partial(_shape, stimulus, onset))
            draft.table["input"][own_name] = {"mean": {"series": samples, "unit": "1/s"}}
            shaped = draft.model.input(own_name, "1/s")
            if where:
                chosen = np.isin(1 + np.arange(draft.conf.nodes), stimulus["Node"])
                shaped *= draft.by_node(f"{own_name}_nodes", "1", (1.0 * chosen).tolist())
            total += shaped
    draft.table["input"][name] = {"mean": quantity(mean, "1/s"), "stimulus": events}
    return total


def _pulse(amplitude: float, unit: str, start: float, width: float) -> dict[str, Any]:
    timing = {"start": quantity(start, "s"), "width": quantity(min(width, _FOREVER_S), "s")}
    return {"kind": "pulse", "amplitude": quantity(amplitude, unit), **timing}


def _events(stimulus: Part, onset: float) -> list[dict[str, Any]]:
    duration = stimulus["Duration"]
    if stimulus.kind == "Const":
        return [_pulse(stimulus["Mean"], "1/s", onset, duration)]
    event = {"amplitude": quantity(stimulus["Amplitude"], "1/s"), "start": quantity(onset, "s")}
    if stimulus.kind == "Sine":
        event |= {"kind": "sine", "frequency": quantity(stimulus["Frequency"], "Hz")}
    else:
        width, period = stimulus["Width"], stimulus["Period"]
        if stimulus["Pulses"] <= 0:
            return []
        duration = min(duration, stimulus["Pulses"] * period)
        if duration <= period or width >= period:
            lasting = duration if width >= period else min(width, duration)
            return [_pulse(stimulus["Amplitude"], "1/s", onset, lasting)]
        event |= {"kind": "train", "width": quantity(width, "s")}
        event["frequency"] = quantity(1 / period, "Hz")
    return [event | ({"stop": quantity(onset + duration, "s")} if duration < math.inf else {})]


def _noise(conf: Conf, population: Population, stimulus: Part) -> dict[str, Any]:
    """As a density, so that it has the same spectrum at another step."""
    if "StdDev" in stimulus.keys:
        density = stimulus["StdDev"] ** 2 * conf.step
    elif stimulus.kind == "White" and conf.nodes == 1:
        density = stimulus["ASD"] ** 2 * 2 * math.pi
    else:
        density = stimulus["ASD"] ** 2 * (2 * math.pi) ** 3 * conf.nodes / population.length**2
    noise = {"density": quantity(density, "s^-1")}
    if stimulus.kind == "WhiteCoherent" and conf.nodes > 1:
        longest = max(each.length for each in conf.populations.values()) * conf.shape[0]
        noise["cutoff_wavelength"] = quantity(_COHERENT_SHEETS * longest, "m")
    return noise


def _shape(stimulus: Part, onset: float, times: Array) -> Array:
    since = times - onset
    if stimulus.kind == "PAS":
        since = since - min(stimulus["ISI"], 0)
    has_begun = (since >= 0) | (stimulus.kind == "PulseSigmoid")
    shapes = {"PulseSine": _sines, "PulseSigmoid": _sigmoids, "Burst": _bursts, "PAS": _paired}
    return shapes[stimulus.kind](stimulus, since) * has_begun * (since < stimulus["Duration"])


def _sines(keys: Part, since: Array) -> Array:
    within = since % keys["Period"]
    is_on = (within < keys["Width"]) & (since / keys["Period"] < keys["Pulses"])
    turns = within / keys["Width"] - keys["Phase"] / 360
    return keys["Amplitude"] * np.sin(2 * np.pi * turns) * is_on


def _sigmoids(keys: Part, since: Array) -> Array:
    period, steepness = min(keys["Period"], _FOREVER_S), np.pi / (np.sqrt(3) * keys["Sigma"])
    count = keys["Pulses"]
    if max(keys["Duration"], keys["Period"]) < math.inf:
        count = min(count, keys["Duration"] / period)
    total, latest = np.zeros_like(since), np.maximum(since // period, 0)
    for number in (latest, latest + 1):
        within = since - number * period
        pulse = expit(steepness * within) * expit(steepness * (keys["Width"] - within))
        total += keys["Amplitude"] * pulse * (number < math.floor(count))
    return total


def _bursts(keys: Part, since: Array) -> Array:
    fast, slow = keys["Burst Frequency"], keys["Oscillation Frequency"]
    is_on = since % (keys["On"] + keys["Off"]) < keys["On"]
    is_on &= (since % (1 / slow) < keys["Bursts"] / fast) & (since % (1 / fast) < keys["Width"])
    return keys["Amplitude"] * is_on


def _paired(keys: Part, since: Array) -> Array:
    """A nerve's volley, and a magnetic pulse. `since` counts from the start of the window."""
    since, total = since + min(keys["ISI"], 0), np.zeros_like(since)
    for wave, start, sign in (("N20", 0, -1), ("P25", keys["N20 width"], 1)):
        is_on = (start <= since) & (since < start + keys[f"{wave} width"])
        angle = np.pi * (since[is_on] - start) / keys[f"{wave} width"]
        total[is_on] += sign * keys[f"{wave} height"] * np.sin(angle)
    start = keys["N20 width"] / 2 + keys["ISI"]
    return total + keys["TMS height"] * ((start <= since) & (since < start + keys["TMS width"]))


def _sampled(conf: Conf, shape: Callable[[Array], Array]) -> Array:
    """Times and values, finer than the step where that is affordable.
    Level stretches are thinned."""
    if conf.steps > 8 * _MOST_SAMPLES:
        raise BadInput(f"a shaped stimulus cannot last {conf.steps} steps. Shorten Time.")
    per_step = min(max(_MOST_SAMPLES // 8 // conf.steps, 1), _MOST_PER_STEP)
    count, pieces = per_step * conf.steps + 2, []
    for first in range(0, count, _PIECE):
        # Between two samples, an edge on a step is not moved either way.
        times = (np.arange(first, min(first + _PIECE, count)) - 0.5) * conf.step / per_step
        values = shape(times)
        changes = np.diff(values, prepend=np.nan, append=np.nan) != 0
        pieces.append(np.column_stack([times, values])[changes[:-1] | changes[1:]])
    return np.concatenate(pieces)
