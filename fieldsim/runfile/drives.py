"""Reading an `[input.NAME]` table: its mean, its noise and its stimuli."""

import contextlib
import math

from fieldsim.description.run import Drive, Noise
from fieldsim.description.stimuli import Stimulus
from fieldsim.equations.declarations import Input, Parameter
from fieldsim.equations.units import format_quantity, parse_quantity, split_quantity, squared
from fieldsim.errors import BadInput, warn
from fieldsim.geometry.maps import Map
from fieldsim.runfile import schema
from fieldsim.runfile.values import Reader, positive_or_none, read_schedule

# For each kind of stimulus: the keys that it needs, and those that it may have.
_STIMULUS_KEYS = {
    "pulse": ({"width"}, set()),
    "train": ({"width", "frequency"}, set()),
    "burst": ({"width", "frequency", "pulses"}, {"burst_frequency"}),
    "sine": ({"frequency"}, {"phase"}),
}
_FOOTPRINT = Parameter("footprint", "1", "", None, 0.0)


def read_drive(table: schema.Input, declared: Input, usual: float, reader: Reader) -> Drive:
    key = f"input.{declared.name}"
    mean = usual if table.mean is None else reader.value(table.mean, declared, f"{key}.mean", usual)
    stimuli = tuple(
        _stimulus(stimulus, declared.unit, f"{key}.stimulus.{position}", reader)
        for position, stimulus in enumerate(table.stimulus)
    )
    return Drive(mean, _noise(table, declared, key, reader), stimuli)


def _noise(table: schema.Input, declared: Input, key: str, reader: Reader) -> Noise | None:
    if table.density is not None:
        return _white_noise(table, declared, key, reader)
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
            'Add cutoff_frequency = "75 Hz" or hold = "1 ms", or give a density instead.'
        )
    if wavelength and reader.geometry.sites > 1:
        return Noise(
            sd, cutoff, hold, reader.length(table.cutoff_wavelength, f"{key}.cutoff_wavelength")
        )
    return Noise(sd, cutoff, hold, None)


def _white_noise(table: schema.Input, declared: Input, key: str, reader: Reader) -> Noise | None:
    """White in time; and in space too, if the density's unit has an area, or on a line a length."""
    if others := {"sd", "cutoff_frequency", "hold"} & table.model_fields_set:
        raise BadInput(f"{key} has both density and {min(others)}. Keep one of them.")
    unit, geometry = f"{squared(declared.unit)} s".removeprefix("1 "), reader.geometry
    given, power = table.density, 0
    _, written = split_quantity(str(given)) or (0, "")
    for lengths in (1, 2):
        with contextlib.suppress(BadInput):
            parse_quantity(f"1 {written}", f"{unit} m^{lengths}", key)
            power = lengths
    unit += f" m^{power}" * bool(power)
    if (density := parse_quantity(given, unit, f"{key}.density")) < 0:
        raise BadInput(f"{key}.density is negative. Give zero or more.")
    if power and table.cutoff_wavelength is not None:
        raise BadInput(f"{key}.density is white in space, so it has no cutoff_wavelength.")
    if power == 1 and geometry.dimensions == 2:
        raise BadInput(f"{key}.density has a length in its unit, and a sheet needs an area: m^2.")
    if power == 2 and geometry.dimensions == 1 and geometry.sites > 1:
        warn(f"{key}.density has an area in its unit, so the line counts as one spacing wide.")
    cell = reader.require_spacing(f"{key}.density") ** power if power else 1
    wavelength = None
    if table.cutoff_wavelength is not None and geometry.sites > 1:
        wavelength = reader.length(table.cutoff_wavelength, f"{key}.cutoff_wavelength")
    text = format_quantity(density, unit)
    noise = Noise(math.sqrt(density / cell), None, None, wavelength, text, bool(power))
    return noise if density else None


def _stimulus(table: schema.Stimulus, unit: str, key: str, reader: Reader) -> Stimulus:
    needed, allowed = _STIMULUS_KEYS[table.kind]
    for name in ("width", "frequency", "pulses", "burst_frequency", "phase"):
        if (name in needed) != (getattr(table, name) is not None) and name not in allowed:
            wanted = "its number of pulses" if name == "pulses" else f"a {name}"
            fix = f"needs {wanted}. Add it" if name in needed else f"has no {name}. Remove it"
            raise BadInput(f"{key}: a {table.kind} {fix}.")
    start = parse_quantity(table.start, "s", f"{key}.start")
    stop = positive_or_none(table.stop, "s", f"{key}.stop") or math.inf
    width = positive_or_none(table.width, "ms", f"{key}.width")
    edge = positive_or_none(table.edge, "ms", f"{key}.edge")
    frequency = positive_or_none(table.frequency, "Hz", f"{key}.frequency")
    bursts = positive_or_none(table.burst_frequency, "Hz", f"{key}.burst_frequency")
    if not 0 <= start < stop:
        raise BadInput(f"{key}.start must be zero or more, and before its stop.")
    if width and frequency:
        length = width + (edge or 0)
        if length * frequency > 1:
            raise BadInput(f"{key}: the pulses overlap. Lower their width or their frequency.")
        if bursts and table.pulses and ((table.pulses - 1) / frequency + length) * bursts > 1:
            raise BadInput(f"{key}: the bursts overlap. Lower their pulses or burst_frequency.")
    amplitude = parse_quantity(table.amplitude, unit, f"{key}.amplitude")
    phase = parse_quantity(table.phase or 0, "rad", f"{key}.phase")
    patch = _patch(table, key, reader)
    timing = start, stop, width, frequency
    return Stimulus(table.kind, amplitude, *timing, patch, phase, edge, table.pulses, bursts)


def _patch(table: schema.Stimulus, key: str, reader: Reader) -> Map | None:
    if (table.centre is None) != (table.radius is None):
        raise BadInput(f"{key}: a patch needs both centre and radius. Give neither for everywhere.")
    if sum(each is not None for each in (table.centre, table.footprint, table.sites)) > 1:
        raise BadInput(f"{key} can have only one of centre, footprint and sites. Keep one.")
    if table.footprint is not None:
        return reader.map(table.footprint, _FOOTPRINT, f"{key}.footprint", 0.0)
    if table.sites:
        return reader.sites(table.sites, f"{key}.sites")
    return reader.disc(table.centre, table.radius, key, 1.0, 0.0) if table.centre else None
