"""A `Run` as a run-file table again, with nothing left to a default. Stores keep this."""

from typing import Any

from fieldsim.description.run import Bump, Drive, Run, Value
from fieldsim.equations.units import format_quantity
from fieldsim.geometry.surface import Surface

Table = dict[str, Any]


def tabulate(run: Run) -> Table:
    units = {name: declared.unit for name, declared in run.model.declared.items()}
    record: Table = {}
    for recording in run.recordings:
        keys = {
            "variables": list(recording.variables),
            "every": _text(recording.every, "ms"),
            **recording.sensor.table(),
            **_given(start=_text(recording.start or None, "s")),
        }
        record |= {recording.group: keys} if recording.group else keys
    return _given(
        model=run.model_key,
        options=dict(run.options) or None,
        preset=run.preset,
        seed=run.seed,
        parameters={name: _value(value, units[name]) for name, value in run.parameters.items()},
        **{"surface" if isinstance(run.geometry, Surface) else "grid": run.geometry.table()},
        time={
            "duration": _text(run.time.duration, "s"),
            "step": _text(run.time.step, "us") or "auto",
            "scheme": run.time.scheme,
            "precision": run.time.precision,
        },
        input={name: _drive(drive, units[name]) for name, drive in run.inputs.items()},
        initial={
            "state": "model" if run.starts_as_declared else str(run.start),
            **_given(
                values={n: _value(v, units[n]) for n, v in run.initial_values.items()} or None
            ),
            **_given(equilibrium=run.equilibrium),
            "bump": [_bump(bump, units[bump.variable]) for bump in run.bumps],
        },
        record=record,
        checkpoint={"every": _text(run.checkpoint_every, "s")},
    )


def _given(**keys: Any) -> Table:
    return {key: value for key, value in keys.items() if value is not None}


def _text(value: float | None, unit: str) -> str | None:
    return None if value is None else format_quantity(value, unit)


def _value(value: Value, unit: str) -> Any:
    return format_quantity(value, unit) if isinstance(value, float) else value.table(unit)


def _drive(drive: Drive, unit: str) -> Table:
    table = {"mean": _value(drive.mean, unit)}
    if noise := drive.noise:
        table |= _given(
            sd=None if noise.density else _value(noise.sd, unit),
            density=noise.density,
            cutoff_frequency=_text(noise.cutoff_frequency, "Hz"),
            hold=_text(noise.hold, "ms"),
            cutoff_wavelength=_text(noise.cutoff_wavelength, "mm"),
        )
    return table | _given(stimulus=[stimulus.table(unit) for stimulus in drive.stimuli] or None)


def _bump(bump: Bump, unit: str) -> Table:
    return _given(
        variable=bump.variable,
        amplitude=_text(bump.amplitude, unit),
        centre=[_text(position, "mm") for position in bump.centre] if bump.width else None,
        width=_text(bump.width, "mm"),
    )
