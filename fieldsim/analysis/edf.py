"""Writing surrogate EEG as EDF+."""

from fractions import Fraction
from pathlib import Path

import numpy as np

from fieldsim.analysis.surrogate import Surrogate
from fieldsim.analysis.window import frame_interval
from fieldsim.errors import BadInput, warn

_EDF_LABEL, _EDF_FIELD = 16, 8


def write_edf(path: Path, surrogate: Surrogate) -> None:
    import edfio

    frames, channels = surrogate.frames, surrogate.channels
    interval, times = Fraction(repr(frame_interval(frames))), frames["time"].values
    length = _record_length(len(times), interval, len(channels))
    signals = []
    for channel in channels:
        # In EDF+, a label may begin with the kind of its signal.
        kind, place = ("", f" {channel.place}") if channel.place else ("MISC ", "")
        name = channel.name[: _EDF_LABEL - len(kind) - len(place)]
        label = f"{kind}{name}{place}"
        if channel.position:
            label = channel.label
        elif name != channel.name:
            warn(
                f'an EDF label has {_EDF_LABEL} characters, so "{channel.label}" became "{label}".'
            )
        try:
            signals.append(
                edfio.EdfSignal(
                    channel.values.astype(np.float64),
                    float(1 / interval),
                    label=label,
                    physical_dimension=channel.unit.replace("µ", "u").removeprefix(
                        "1" * (channel.unit == "1")
                    ),
                    transducer_type="simulated by fieldsim" if channel.place else "parameter",
                )
            )
        except ValueError as error:
            raise BadInput(f"EDF cannot hold {channel.label}: {error}. Export to .csv.") from None
    notes = [edfio.EdfAnnotation(0, None, f"simulated time {times[0]:g} s")]
    for channel in (channel for channel in channels if not channel.place):
        bends = 1 + np.flatnonzero(
            np.abs(np.diff(channel.values, 2)) > 1e-11 * np.abs(channel.values).max()
        )
        for frame in (0, *bends):
            text = f"{channel.name} = {channel.values[frame]:.6g} {channel.unit}".removesuffix(" 1")
            notes.append(edfio.EdfAnnotation(float(int(frame) * interval), None, text))
    notes += [edfio.EdfAnnotation(*stimulus) for stimulus in surrogate.stimuli]
    try:
        edf = edfio.Edf(signals, data_record_duration=float(length * interval), annotations=notes)
    except ValueError as error:
        raise BadInput(f"EDF cannot hold these frames: {error}. Export to .csv.") from None
    edf.write(path)


def _record_length(count: int, interval: Fraction, channels: int) -> int:
    """Frames per data record: as near to a second as divides them, so that none is lost or added.
    The format recommends records of at most 61440 bytes."""
    longest = max(1, min(int(1 / interval), 30_000 // channels))
    fitting = [
        n
        for n in range(1, longest + 1)
        if count % n == 0 and len(repr(float(n * interval))) <= _EDF_FIELD
    ]
    # Readers divide the two, and some pairs would give them 499.99999999999994 Hz.
    return max(
        fitting, key=lambda n: (n / float(n * interval) == float(1 / interval), n), default=1
    )
