"""Electrodes for other tools: as EDF+, FIF or CSV, or as an MNE `Raw`."""

import contextlib
import csv
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fieldsim.analysis.edf import write_edf
from fieldsim.analysis.electrodes import Electrode, chosen_electrodes
from fieldsim.analysis.places import with_positions
from fieldsim.analysis.surrogate import Channel, Surrogate
from fieldsim.analysis.window import frame_interval
from fieldsim.equations.units import parse_unit
from fieldsim.errors import BadInput, from_extra
from fieldsim.store.files import as_cell, replacing, require_free
from fieldsim.store.reader import StoreSource

_LARGEST_FIF = 2 * 10**9


def export(
    source: StoreSource,
    output: str | os.PathLike[str],
    *,
    variable: str | None = None,
    group: str | None = None,
    electrodes: Sequence[Electrode] | None = None,
    electrode: Electrode | Sequence[Electrode] | None = None,
    skip: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write electrodes as surrogate EEG.

    Every scheduled parameter becomes a channel too, and stimuli become annotations.

    Parameters
    ----------
    source : path, Dataset or DataArray
        A store, a sweep, or any frames over (time, y, x) in seconds and metres.
    output : path
        An .edf, .fif or .csv file; or an .output file, for a run from an NFTsim file.
    variable : str, optional
        What to analyse. By default, the first recorded variable.
    group : str, optional
        A further recording of the store.
    electrodes : list, optional
        Each is (row, column), a name, or "mean" for the mean of all. By default, all.
    electrode : tuple, str or list, optional
        One electrode or several, under the name of the command's option.
    skip : str, optional
        How much of the start to drop, such as "3 s".
    overwrite : bool
        Replace an existing output.

    Returns
    -------
    pathlib.Path
        The file.
    """
    electrodes = chosen_electrodes(electrodes, electrode)
    path = Path(output).expanduser()
    if path.suffix.lower() == ".output":
        from fieldsim.analysis.nftsim_output import write_output

        if variable or group or electrodes or skip:
            raise BadInput("an .output file has what its .conf lists. Leave the choices out.")
        require_free(path, overwrite)
        with replacing(path) as draft:
            write_output(draft, source)
        return path
    write = {".edf": write_edf, ".fif": _write_fif, ".csv": _write_csv}.get(path.suffix.lower())
    if write is None:
        raise BadInput(f"{path} must end in .edf, .fif, .csv or .output.")
    require_free(path, overwrite)
    surrogate = Surrogate.of(source, variable, group, electrodes, skip)
    with replacing(path) as draft:
        write(draft, surrogate)
    return path


def to_mne(
    source: StoreSource,
    *,
    variable: str | None = None,
    group: str | None = None,
    electrodes: Sequence[Electrode] | None = None,
    skip: str | None = None,
) -> Any:
    """Hand electrodes to MNE, with the stimuli as annotations.

    Parameters
    ----------
    source : path, Dataset or DataArray
        A store, a sweep, or any frames over (time, y, x) in seconds and metres.
    variable : str, optional
        What to analyse. By default, the first recorded variable.
    group : str, optional
        A further recording of the store.
    electrodes : list, optional
        Each is (row, column), counted from 0, or a name. By default, all.
    skip : str, optional
        How much of the start to drop, such as "3 s".

    Returns
    -------
    mne.io.Raw
        A potential is an "eeg" channel, in volts. Any other variable, and every scheduled
        parameter, is a "misc" channel in its own unit.
    """
    return _as_raw(Surrogate.of(source, variable, group, electrodes, skip))


def _as_raw(surrogate: Surrogate) -> Any:
    mne, channels = from_extra("eeg", "mne"), surrogate.channels
    rate, scales = 1 / frame_interval(surrogate.frames), list(map(_volts_in, channels))
    kinds = ["eeg" if scale else "misc" for scale in scales]
    info = mne.create_info([channel.label for channel in channels], rate, kinds)
    if positions := {channel.label: channel.position for channel in channels if channel.position}:
        info = with_positions(info, positions)
    values = [c.values.astype(np.float64) * (v or 1) for c, v in zip(channels, scales, strict=True)]
    first = round(float(surrogate.frames["time"][0]) * rate)
    raw = mne.io.RawArray(np.array(values), info, first_samp=first, verbose="error")
    if surrogate.stimuli:
        raw.set_annotations(mne.Annotations(*zip(*surrogate.stimuli, strict=True)))
    return raw


def _volts_in(channel: Channel) -> float | None:
    """The size of its unit, if it is an electrode's potential."""
    with contextlib.suppress(BadInput):
        unit, volt = parse_unit(channel.unit), parse_unit("V")
        if channel.place and unit.dimension == volt.dimension:
            return float(unit.scale / volt.scale)
    return None


def _write_fif(path: Path, surrogate: Surrogate) -> None:
    raw = _as_raw(surrogate)
    if 4 * len(raw.ch_names) * raw.n_times > _LARGEST_FIF:
        raise BadInput("these frames do not fit in one FIF file. Choose fewer electrodes.")
    raw.save(path, verbose="error")


def _write_csv(path: Path, surrogate: Surrogate) -> None:
    frames, channels = surrogate.frames, surrogate.channels
    titles = [
        f"{channel.label} ({channel.unit})" if channel.unit not in ("", "1") else channel.label
        for channel in channels
    ]
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["time_s", *map(as_cell, titles)])
        columns = [frames["time"].values, *(channel.values for channel in channels)]
        table.writerows(zip(*(map(str, column) for column in columns), strict=True))
