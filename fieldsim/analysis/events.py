"""When a stored run's stimuli began."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldsim.arrays import Array
from fieldsim.equations.units import parse_quantity
from fieldsim.runfile.overrides import apply_override, plain_copy


@dataclass(frozen=True)
class Events:
    """The `onsets` of one stimulus, each of which lasts for `duration`."""

    name: str
    onsets: Array
    duration: float


def stimulus_events(
    run: Mapping[str, Any], until: float, changes: Mapping[str, Any] | None = None
) -> list[Events]:
    """From a store's attribute `run`, with a member's `changes`. Each pulse of a train is an
    event, and so are each burst and a sine."""
    table = plain_copy(run)
    for key, value in (changes or {}).items():
        if ".stimulus." in key.lower():
            apply_override(
                table, key if key.lower().startswith("input.") else f"input.{key}", value
            )
    return [
        _events(f"{name}/{position}/{stimulus['kind']}", stimulus, until)
        for name, drive in table.get("input", {}).items()
        for position, stimulus in enumerate(drive.get("stimulus", ()))
    ]


def _events(name: str, stimulus: Mapping[str, Any], until: float) -> Events:
    def number(key: str, unit: str = "s") -> float:
        return parse_quantity(stimulus[key], unit, key) if key in stimulus else math.inf

    start, end = number("start"), min(number("stop"), until)
    onsets = np.array([start])
    duration = number("width")
    repeated = "frequency" if stimulus["kind"] == "train" else "burst_frequency"
    if repeated in stimulus:
        frequency = number(repeated, "Hz")
        onsets = start + np.arange(math.ceil((end - start) * frequency - 1e-9)) / frequency
    if "pulses" in stimulus:
        duration += (stimulus["pulses"] - 1) / number("frequency", "Hz")
    return Events(name, onsets[onsets < end], min(duration, end - start))
