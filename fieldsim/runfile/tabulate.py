"""A `Run` as a run-file table again, with nothing left to a default. Stores keep this."""

import math
from typing import Any

from fieldsim.equations.units import format_quantity
from fieldsim.runfile.courses import Schedule, Stimulus
from fieldsim.runfile.description import Bump, Drive, Run, Value
from fieldsim.runfile.sheet import ArrayFile, Disc, Gradient

Table = dict[str, Any]


def tabulate(run: Run) -> Table:
    units = {name: each.unit for name, each in run.model.declared.items()}
    record: Table = {}
    for each in run.recordings:
        keys = {
            "variables": list(each.variables),
            "every": _text(each.every, "ms"),
            "tile": each.tile,
        }
        record |= {each.group: keys} if each.group else keys
    return _given(
        model=run.model_key,
        options=dict(run.options) or None,
        preset=run.preset,
        seed=run.seed,
        parameters={name: _value(value, units[name]) for name, value in run.parameters.items()},
        grid=_given(shape=[run.grid.rows, run.grid.columns], spacing=_text(run.grid.spacing, "mm")),
        time={
            "duration": _text(run.time.duration, "s"),
            "step": _text(run.time.step, "us") or "auto",
            "scheme": run.time.scheme,
            "precision": run.time.precision,
        },
        input={name: _drive(drive, units[name]) for name, drive in run.inputs.items()},
        initial={
            "state": str(run.start),
            "bump": [_bump(each, units[each.variable]) for each in run.bumps],
        },
        record=record,
        checkpoint={"every": _text(run.checkpoint_every, "s")},
    )


def _given(**keys: Any) -> Table:
    return {key: value for key, value in keys.items() if value is not None}


def _text(value: float | None, unit: str) -> str | None:
    return None if value is None or math.isinf(value) else format_quantity(value, unit)


def _place(disc: Disc) -> Table:
    return {
        "centre": [_text(each, "mm") for each in disc.centre],
        "radius": _text(disc.radius, "mm"),
    }


def _value(value: Value, unit: str) -> Any:
    match value:
        case Schedule(times, values):
            return {
                "times": [_text(each, "s") for each in times],
                "values": [_text(each, unit) for each in values],
            }
        case Disc(inside=inside, outside=outside):
            levels = {"inside": _text(inside, unit), "outside": _text(outside, unit)}
            return {"map": "disc", **_place(value), **levels}
        case Gradient(axis, first, last):
            ends = {"first": _text(first, unit), "last": _text(last, unit)}
            return {"map": "gradient", "axis": axis, **ends}
        case ArrayFile(path=path, unit=written, sha256=digest):
            return {"map": "file", "path": str(path), "unit": written, "sha256": digest}
    return _text(value, unit)


def _drive(drive: Drive, unit: str) -> Table:
    table = {"mean": _value(drive.mean, unit)}
    if noise := drive.noise:
        table |= _given(
            sd=_value(noise.sd, unit),
            cutoff_frequency=_text(noise.cutoff_frequency, "Hz"),
            hold=_text(noise.hold, "ms"),
            cutoff_wavelength=_text(noise.cutoff_wavelength, "mm"),
        )
    return table | _given(stimulus=[_stimulus(each, unit) for each in drive.stimuli] or None)


def _stimulus(stimulus: Stimulus, unit: str) -> Table:
    return _given(
        kind=stimulus.kind,
        amplitude=_text(stimulus.amplitude, unit),
        start=_text(stimulus.start, "s"),
        stop=_text(stimulus.stop, "s"),
        width=_text(stimulus.width, "ms"),
        frequency=_text(stimulus.frequency, "Hz"),
        **(_place(stimulus.patch) if stimulus.patch else {}),
    )


def _bump(bump: Bump, unit: str) -> Table:
    return _given(
        variable=bump.variable,
        amplitude=_text(bump.amplitude, unit),
        centre=[_text(each, "mm") for each in bump.centre] if bump.width else None,
        width=_text(bump.width, "mm"),
    )
