"""Reading an `[input.NAME]` table: its mean, its noise and its stimuli."""

import math

from fieldsim.description.courses import Stimulus
from fieldsim.description.run import Drive, Noise
from fieldsim.equations.declarations import Input
from fieldsim.equations.units import parse_quantity
from fieldsim.errors import BadInput, warn
from fieldsim.runfile import schema
from fieldsim.runfile.values import Reader, positive_or_none, read_schedule

_STIMULUS_NEEDS = {"pulse": {"width"}, "train": {"width", "frequency"}, "sine": {"frequency"}}


def read_drive(table: schema.Input, declared: Input, usual: float, reader: Reader) -> Drive:
    key = f"input.{declared.name}"
    mean = usual if table.mean is None else reader.value(table.mean, declared, f"{key}.mean", usual)
    stimuli = tuple(
        _stimulus(stimulus, declared.unit, f"{key}.stimulus.{position}", reader)
        for position, stimulus in enumerate(table.stimulus)
    )
    return Drive(mean, _noise(table, declared, key, reader), stimuli)


def _noise(table: schema.Input, declared: Input, key: str, reader: Reader) -> Noise | None:
    sd = read_schedule(table.sd, declared, f"{key}.sd")
    cutoff = positive_or_none(table.cutoff_frequency, "Hz", f"{key}.cutoff_frequency")
    hold = positive_or_none(table.hold, "ms", f"{key}.hold")
    wavelength = positive_or_none(table.cutoff_wavelength, "mm", f"{key}.cutoff_wavelength")
    if (sd if isinstance(sd, float) else sd.extremes[0]) < 0:
        raise BadInput(f"{key}.sd is negative. A standard deviation is zero or more.")
    if "sd" not in table.model_fields_set and (cutoff or hold or wavelength):
        warn(f"{key} shapes a noise, but has no sd, so there is none. Add its sd.")
    if sd == 0:
        return None
    if cutoff and hold:
        raise BadInput(f"{key} has both cutoff_frequency and hold. Keep one of them.")
    if not (cutoff or hold):
        raise BadInput(
            f"{key}.sd needs a time scale, or the noise would depend on the step. "
            'Add cutoff_frequency = "75 Hz" or hold = "1 ms".'
        )
    if wavelength and reader.geometry.sites > 1:
        return Noise(
            sd, cutoff, hold, reader.length(table.cutoff_wavelength, f"{key}.cutoff_wavelength")
        )
    return Noise(sd, cutoff, hold, None)


def _stimulus(table: schema.Stimulus, unit: str, key: str, reader: Reader) -> Stimulus:
    for name in ("width", "frequency"):
        needed = name in _STIMULUS_NEEDS[table.kind]
        if needed != (getattr(table, name) is not None):
            fix = f"needs a {name}. Add it" if needed else f"has no {name}. Remove it"
            raise BadInput(f"{key}: a {table.kind} {fix}.")
    start = parse_quantity(table.start, "s", f"{key}.start")
    stop = positive_or_none(table.stop, "s", f"{key}.stop") or math.inf
    width = positive_or_none(table.width, "ms", f"{key}.width")
    frequency = positive_or_none(table.frequency, "Hz", f"{key}.frequency")
    if not 0 <= start < stop:
        raise BadInput(f"{key}.start must be zero or more, and before its stop.")
    if width and frequency and width * frequency > 1:
        raise BadInput(f"{key}: the pulses overlap. Lower their width or their frequency.")
    if (table.centre is None) != (table.radius is None):
        raise BadInput(f"{key}: a patch needs both centre and radius. Give neither for everywhere.")
    patch = reader.disc(table.centre, table.radius, key, 1.0, 0.0) if table.centre else None
    amplitude = parse_quantity(table.amplitude, unit, f"{key}.amplitude")
    return Stimulus(table.kind, amplitude, start, stop, width, frequency, patch)
