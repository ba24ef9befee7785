"""The files that `mne.io.read_raw` reads, and MNE's own objects."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fieldsim.eeg.reading.channels import Channels, Trace, is_titled_as_eeg
from fieldsim.eeg.reading.edf import EdfHeader
from fieldsim.errors import BadInput, from_extra

# These are MNE's even if they are text or folders. So is any other file that is not text.
ENDINGS = (
    *(".edf", ".bdf", ".set", ".fif", ".vhdr", ".ahdr", ".vmrk", ".eeg", ".fdt"),
    *(".lay", ".hdr", ".dap", ".dpa", ".cef", ".rs3", ".mff", ".ds", ".mefd"),
)
_READERS = {".edf": "edf", ".bdf": "bdf", ".vhdr": "brainvision", ".set": "eeglab", ".fif": "fif"}
# Files that are read through another one beside them.
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".dat": ".lay"}
IN_TRIALS = (
    "it is cut into trials (epochs), so it has no continuous clock. Give the recording as it was "
    "before it was cut."
)
_IN_VOLTS = ("eeg", "ecog", "seeg", "dbs", "eog", "emg", "ecg")
# The only units that MNE converts in an EDF file. It passes on the numbers of any other.
_CONVERTED = {"uV": 1e-6, "µV": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}
_SIGNS_OF_DAMAGE = ("Invalid tag", "truncated", "does not match")
_SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4}


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        for warning in caught:
            text = str(warning.message)
            # The length of an EDF file has been checked, and one that is still open may differ.
            if any(sign in text for sign in _SIGNS_OF_DAMAGE) and "Number of records" not in text:
                raise ValueError(text)
    except BadInput:
        raise
    except FileNotFoundError as error:
        raise BadInput(
            f"a file that belongs to it is missing ({error}). Put it beside it."
        ) from None
    except Exception as error:  # MNE's readers raise many kinds.
        cause = str(error).partition("\n")[0] or type(error).__name__
        if "number of trials" in cause or ("No raw data" in cause and "epo" in cause):
            raise BadInput(IN_TRIALS) from None
        if cause.startswith("Unsupported file type"):
            raise BadInput(
                "it is not text, nor a format that MNE knows by its ending. Save a spreadsheet as "
                "CSV, and unpack a zip file first."
            ) from None
        if (
            isinstance(error, ImportError)
            or "is required to" in cause
            or "pip install" in str(error)
        ):
            raise BadInput(f"MNE needs a further package for this format: {cause}") from None
        raise BadInput(f"it is truncated or damaged ({cause}). Copy it again.") from None


def with_header(path: Path) -> Path:
    header = path.with_suffix(_HEADERS[end]) if (end := path.suffix.lower()) in _HEADERS else path
    # Nihon Kohden's files end in .eeg too, and .dat may be anything.
    return header if header.exists() or (path.exists() and end in (".vmrk", ".fdt")) else path


def open_with_mne(path: Path) -> Channels:
    io, ending = from_extra("eeg", "mne").io, path.suffix.lower()
    # `read_raw` would take all that follows the first dot of a name for its ending.
    read = getattr(io, f"read_raw_{_READERS[ending]}") if ending in _READERS else io.read_raw
    header = EdfHeader.of(path) if ending in (".edf", ".bdf") else None
    with _refusing_damage():
        raw = read(path, verbose="warning")
        if ending == ".vhdr" and "ASCII" not in path.read_text("latin-1"):
            frame = len(raw.ch_names) * _SAMPLE_BYTES.get(raw.orig_format, 1)
            if Path(raw.filenames[0]).stat().st_size % frame:
                raise ValueError("its data ends inside a sample")
    channels = open_raw(raw)

    def load(name: str) -> Trace:
        with _refusing_damage():
            if header is None:
                return channels.load(name)
            # Alone, a channel keeps its own rate, and is not resampled to the highest.
            alone = read(path, include=[name], verbose="warning") if name in header.units else raw
            trace = open_raw(alone).load(name)
        unit = header.units.get(name, header.units.get(name.rpartition("-")[0], ""))
        stored = trace.values * (1e-6 if trace.unit else 1) / _CONVERTED.get(unit, 1)
        trace = replace(trace, values=stored, unit=unit.replace("\x83\xca", "u"))
        if header.onsets is None:
            return trace
        within = np.arange(len(trace.values) // len(header.onsets)) / (trace.rate or 1)
        times = (header.onsets[:, None] - header.onsets[0] + within).ravel()
        return replace(trace, times=times, time_scale=1.0)

    return replace(channels, load=load)


def open_raw(raw: Any) -> Channels:
    """Stretches that are annotated as bad become gaps."""
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))

    def load(name: str) -> Trace:
        picks, info = [raw.ch_names.index(name)], raw.info
        (values,) = raw.get_data(picks, reject_by_annotation="NaN", verbose="warning")
        lowpass = info["lowpass"] if 0 < info["lowpass"] < info["sfreq"] / 2 else np.inf
        values, unit = (values * 1e6, "uV") if kinds[name] in _IN_VOLTS else (values, "")
        return Trace(values, unit, float(info["sfreq"]), passband=(info["highpass"], lowpass))

    return Channels(
        raw.ch_names,
        [name for name, kind in kinds.items() if kind == "eeg" and is_titled_as_eeg(name)],
        load,
    )
