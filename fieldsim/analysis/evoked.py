"""The mean response to a stimulus, over its repetitions and over seeds."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fieldsim.analysis.electrodes import Electrode, chosen, chosen_electrodes
from fieldsim.analysis.events import Events, stimulus_events
from fieldsim.analysis.members import Member, members_of
from fieldsim.analysis.window import finite_values, frame_interval
from fieldsim.equations.units import format_time, parse_quantity
from fieldsim.errors import BadInput, suggestion
from fieldsim.store.reader import StoreSource, as_dataset, frames_of
from fieldsim.store.results import Result, as_result, decoded

_USUAL_BEFORE, _USUAL_AFTER = 0.1, 0.5
_PIECE_VALUES = 2**22


def evoked(
    source: StoreSource,
    *,
    before: str | None = None,
    after: str | None = None,
    stimulus: str | None = None,
    variable: str | None = None,
    group: str | None = None,
    electrodes: Sequence[Electrode] | None = None,
    electrode: Electrode | Sequence[Electrode] | None = None,
) -> xr.Dataset:
    """Average the electrodes' mean signal over the pulses of a stimulus, and over seeds.

    Each epoch loses the mean of its part before the pulse.

    Parameters
    ----------
    source : path, Dataset or DataArray
        A store, a sweep, or any frames over (time, y, x) in seconds and metres.
    before : str, optional
        The baseline. By default 100 ms, or less if the run holds no more.
    after : str, optional
        The length of the response. By default 500 ms, or less.
    stimulus : str, optional
        Which one, if there are several: "p/0" is the first of the input p.
    variable : str, optional
        What to analyse. By default, the first recorded variable.
    group : str, optional
        A further recording of the store.
    electrodes : list, optional
        Each is (row, column), counted from 0, or a name. By default, all.
    electrode : tuple, str or list, optional
        One electrode or several, under the name of the command's option.

    Returns
    -------
    xarray.Dataset
        The `response` over the `time` from a pulse, its standard error `sem`, and the number of
        `epochs`. Any varied key but the seed is a leading dimension.
    """
    electrodes = chosen_electrodes(electrodes, electrode)

    def sums(member: Member) -> xr.Dataset:
        """Of the epochs to the powers 0, 1 and 2."""
        frames = frames_of(member.data, variable, None)
        times = frames["time"].values
        events = _chosen_events(member, stimulus, times[-1] if len(times) else 0)
        offsets = _offsets(frames, events.onsets, before, after)
        fitting = (events.onsets + offsets[0] >= times[0] - 1e-12) & (
            events.onsets + offsets[-1] <= times[-1] + 1e-12
        )
        if not fitting.any():
            span = f"{format_time(-offsets[0])} before to {format_time(offsets[-1])} after"
            raise BadInput(f"no epoch from {span} a pulse lies within the frames. Ask for less.")
        wanted = events.onsets[fitting, None] + offsets
        epochs = np.interp(wanted, times, _signal(frames, electrodes))
        epochs -= epochs[:, offsets <= 0].mean(axis=1, keepdims=True)
        totals = {f"sum{n}": ("time", (epochs**n).sum(axis=0)) for n in range(3)}
        facts = {"variable": str(frames.name), "unit": frames.attrs.get("units", "1")}
        facts["stimulus"] = events.name
        return Result(totals, {"time": ("time", offsets, {"units": "s"})}, facts)

    members = members_of(source, group)
    totals = members.stacked(sums) if members else sums(Member({}, as_dataset(source, group), {}))
    varied = totals.attrs.get("varied", [])
    totals = totals.sum([key for key in varied if key.lower() == "seed"], keep_attrs=True)
    count, unit = totals["sum0"].where(totals["sum0"] > 0), {"units": totals.attrs["unit"]}
    mean = totals["sum1"] / count
    variance = (totals["sum2"] / count - mean**2).clip(0) / (count - 1).where(count > 1)
    result = {
        "response": mean.assign_attrs(unit, long_name=totals.attrs["variable"]),
        "sem": (variance**0.5).assign_attrs(unit),
        "epochs": totals["sum0"].max("time").astype(int),
    }
    kept = [key for key in varied if key.lower() != "seed"]
    return as_result(xr.Dataset(result, attrs=totals.attrs | {"varied": kept}))


def _chosen_events(member: Member, stimulus: str | None, until: float) -> Events:
    run = decoded(member.data.attrs, "run") or {}
    events = stimulus_events(run, until, member.changes)
    found = {each.name.rpartition("/")[0]: each for each in events}
    if not found:
        raise BadInput("the run has no stimulus. Add an [[input.NAME.stimulus]] to its file.")
    if stimulus is None and len(found) > 1:
        raise BadInput(f"the run has several stimuli. Choose with --stimulus: {', '.join(found)}.")
    if (name := stimulus or next(iter(found))) not in found:
        raise BadInput(f'the run has no stimulus "{name}". {suggestion(name, found)}')
    if not len(found[name].onsets):
        raise BadInput(f"the stimulus {name} begins after the last frame. Run for longer.")
    return found[name]


def _offsets(
    frames: xr.DataArray, onsets: NDArray, before: str | None, after: str | None
) -> NDArray:
    """The times of an epoch. Unless they are given, they stay clear of the next pulse."""
    interval, times = frame_interval(frames), frames["time"].values
    period = np.diff(onsets).min(initial=np.inf)
    back = min(_USUAL_BEFORE, period / 5, max(onsets[-1] - times[0], 0))
    on = min(_USUAL_AFTER, period - back, times[-1] - onsets[0])
    back = back if before is None else parse_quantity(before, "s", "before")
    on = on if after is None else parse_quantity(after, "s", "after")
    if back < 0 or on < interval or back + on > times[-1]:
        raise BadInput("before must be zero or more, and after a frame or more, within the run.")
    first, last = -int(back / interval + 1e-9), int(on / interval + 1e-9)
    return np.round(np.arange(first, last + 1) * interval, 12)


def _signal(frames: xr.DataArray, electrodes: Sequence[Electrode] | None) -> NDArray:
    means = []
    for sheet in chosen(frames, electrodes):
        length = max(1, _PIECE_VALUES // sheet[0].size)
        pieces = (sheet[first : first + length] for first in range(0, len(sheet), length))
        means.append(np.concatenate([finite_values(piece).mean(axis=(1, 2)) for piece in pieces]))
    return np.mean(means, axis=0)
