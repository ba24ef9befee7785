"""From a run file, or a dictionary like one, to a `Run`."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from fieldsim.description import given as kept
from fieldsim.description.courses import Clock, Course
from fieldsim.description.run import Bump, Drive, Recording, Run, Time, Value
from fieldsim.equations import Model
from fieldsim.equations.declarations import Input, Parameter, Variable
from fieldsim.equations.transcript import as_python
from fieldsim.equations.units import parse_quantity
from fieldsim.errors import BadInput, spelled_as, suggestion, warn
from fieldsim.geometry.maps import Map
from fieldsim.geometry.sensors import Picking
from fieldsim.geometry.torus import Torus
from fieldsim.models import load_model
from fieldsim.runfile import schema
from fieldsim.runfile.array_files import locate
from fieldsim.runfile.drives import read_drive
from fieldsim.runfile.overrides import apply_override, chooses_model, plain_copy
from fieldsim.runfile.sensors import read_sensor
from fieldsim.runfile.text import read_table
from fieldsim.runfile.validation import validate
from fieldsim.runfile.values import Reader, positive, positive_or_none

Source = str | os.PathLike[str] | Mapping[str, Any] | Model
RESERVED_GROUPS = ("time", "y", "x", "checkpoint")
_PLACES = {"channel", "vertex", "y_site", "x_site"}


@contextmanager
def blaming(origin: str) -> Iterator[None]:
    """Begin any refusal with the name of the file that it is about."""
    try:
        yield
    except BadInput as error:
        raise BadInput(f"{origin}: {error}" if origin else str(error)) from None


def load_run(source: Source, overrides: Mapping[str, Any] | None = None) -> Run:
    origin, folder = _place_of(source)
    with blaming(origin):
        table, model_key, model = _table_and_model(source, overrides or {})
        for key, value in (overrides or {}).items():
            if not chooses_model(key):
                apply_override(table, key, value, model)
        run = _resolved(validate(schema.RunFile, table), model_key, model, origin, folder)
        if is_conf(source):
            from fieldsim.runfile.nftsim.files import text_of

            return replace(run, given={**run.given, kept.CONF_FILE: text_of(Path(origin))})
        return run


def is_conf(source: Source) -> bool:
    """Whether it is an NFTsim file."""
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".conf"


def load_model_of(source: Source, overrides: Mapping[str, Any]) -> Model:
    with blaming(_place_of(source)[0]):
        return _table_and_model(source, overrides)[2]


def _place_of(source: Source) -> tuple[str, Path]:
    """Its name in messages, and the folder in which it looks for files."""
    return (
        ("", Path())
        if isinstance(source, Mapping | Model)
        else (str(Path(source)), Path(source).parent)
    )


def _table_and_model(source: Source, overrides: Mapping[str, Any]) -> tuple[dict, str, Model]:
    source = {"model": source} if isinstance(source, Model) else source
    if is_conf(source):
        from fieldsim.runfile.nftsim.files import read_conf

        source = read_conf(Path(_place_of(source)[0]))
    table = plain_copy(source) if isinstance(source, Mapping) else read_table(Path(source))
    for key, value in overrides.items():
        if chooses_model(key):
            apply_override(table, key, value)
    return table, *_model(table, _place_of(source)[1])


def _model(table: dict[str, Any], folder: Path) -> tuple[str, Model]:
    # The other sections wait until the overrides, which need the model, have been applied.
    head = {key: value for key, value in table.items() if chooses_model(key)}
    unknown = {key: 0 for key in table if schema.key_in(schema.RunFile, key) is None}
    file = validate(schema.RunFile, head | unknown | {"time": {"duration": 0}})
    if isinstance(file.model, Model):
        if file.options and file.options != file.model.options:
            raise BadInput("options are for a model's name or file. Build the Model with them.")
        file.model.require_complete()
        return kept.MODEL_FILE, file.model
    if not isinstance(file.model, str):
        raise BadInput('model must be a name like "liley", a .py file, or in Python a Model.')
    name = file.model.strip()
    if not name.lower().endswith(".py"):
        model = load_model(name, file.options)
        return model.name, model
    name = str(locate(name, folder))
    if kept.is_kept(name):
        return kept.MODEL_FILE, load_model(name)
    return name, load_model(name, file.options)


def _resolved(file: schema.RunFile, model_key: str, model: Model, origin: str, folder: Path) -> Run:
    grid, time = _geometry(file, folder), _time(file.time)
    reader = Reader(grid, folder, time.duration)
    if model_key == kept.MODEL_FILE:
        reader.given[model_key] = as_python(model.name, model.description, model.calls)
    preset = next(iter(model.presets), None)
    if file.preset is not None:
        preset = _member(file.preset, model.presets, model, "preset")
    usual = {name: parameter.default for name, parameter in model.of_kind(Parameter).items()}
    usual |= model.presets[preset].values if preset else {}
    state = (file.initial.state or "model").strip().lower()
    starts_as_declared = state == "model" and bool(model.initial_values())
    state = "equilibrium" if state == "model" else state
    if file.initial.equilibrium and state != "equilibrium":
        raise BadInput(f'initial has both an equilibrium and state = "{state}". Keep one of them.')
    return Run(
        origin=origin,
        model=model,
        model_key=model_key,
        options={} if model_key == kept.MODEL_FILE else model.options,
        preset=preset,
        seed=file.seed,
        parameters=_parameters(file.parameters, model, usual, reader),
        geometry=grid,
        time=time,
        inputs=_inputs(file.input, model, usual, reader),
        start=state
        if state in ("equilibrium", "zero")
        else locate(file.initial.state or "", folder),
        equilibrium=file.initial.equilibrium,
        bumps=tuple(_bump(bump, model, reader) for bump in file.initial.bump),
        recordings=_recordings(file.record, model, reader),
        checkpoint_every=positive(file.checkpoint.every, "min", "checkpoint.every"),
        initial_values=_initial_values(file.initial.values, model, reader),
        starts_as_declared=starts_as_declared,
        clock=Clock(time.duration) if model.uses_time() else None,
        given=reader.given,
    )


def _geometry(file: schema.RunFile, folder: Path) -> Torus:
    if file.surface is None:
        return _grid(file.grid)
    if file.grid.model_fields_set:
        raise BadInput("the run has both [grid] and [surface]. Keep one of them.")
    from fieldsim.runfile.surfaces import read_surface

    return read_surface(file.surface, folder)


def _grid(table: schema.Grid) -> Torus:
    """An axis of one site has no ends."""
    spacing = positive_or_none(table.spacing, "mm", "grid.spacing")
    y, x = (
        kind == "reflecting" and n > 1 for kind, n in zip(table.boundary, table.shape, strict=True)
    )
    return Torus(*table.shape, spacing, walls=(y, x))


def _initial_values(table: dict[str, Any], model: Model, reader: Reader) -> dict[str, float | Map]:
    variables, found = model.of_kind(Variable), {}
    for written, entry in table.items():
        name = _member(written, variables, model, "state variable", "initial.values")
        key, declared = (
            f"initial.values.{name}",
            Parameter(name, variables[name].unit, "", None, None),
        )
        if name in found:
            raise BadInput(f"{key} is given twice. Give it once.")
        if isinstance(value := reader.value(entry, declared, key, None), Course):
            raise BadInput(f"{key} cannot vary in time. Give a constant or a map.")
        found[name] = value
    return found


def _member(name: str, choices: Iterable[str], model: Model, kind: str, key: str = "") -> str:
    found = spelled_as(name, choices)
    if found is None:
        place = f"{key}: " if key else ""
        raise BadInput(f'{place}{model.title} has no {kind} "{name}". {suggestion(name, choices)}')
    return found


def _parameters(
    table: dict[str, Any], model: Model, usual: Mapping[str, float | None], reader: Reader
) -> dict[str, Value]:
    declared, given = model.parameters, {}
    for written, value in table.items():
        if written in model.of_kind(Input):
            raise BadInput(f"{written} is an input. Give its mean under [input.{written}].")
        name = _member(written, [*declared, *model.groups], model, "parameter")
        if name in given:
            raise BadInput(f"parameters.{name} is given twice. Give it once.")
        given[name] = value
    used = model.used_names()
    for name in given:
        if used.isdisjoint(model.groups.get(name, (name,))):
            warn(f"no equation of {model.name} uses {name}, so its value changes nothing.")
    values: dict[str, Value | None] = {name: usual[name] for name in declared}
    # Wide groups first, so that a narrower name wins wherever it stands in the file.
    for name in sorted(given, key=lambda name: -len(model.groups.get(name, ()))):
        for member in model.groups.get(name, (name,)):
            key = f"parameters.{name}"
            values[member] = reader.value(given[name], declared[member], key, usual[member])
    for name in declared:
        if values[name] is None:
            raise BadInput(f"parameters.{name} has no default. Give it, in {declared[name].unit}.")
    return {name: value for name, value in values.items() if value is not None}


def _inputs(
    tables: dict[str, schema.Input], model: Model, usual: Mapping[str, float | None], reader: Reader
) -> dict[str, Drive]:
    declared = model.of_kind(Input)
    given = {_member(name, declared, model, "input"): table for name, table in tables.items()}
    if len(given) < len(tables):
        raise BadInput(f"an input is given twice among {', '.join(tables)}. Give it once.")
    for name in sorted(set(given) - model.used_names()):
        warn(
            f"no equation of {model.name} uses the input {name}, so [input.{name}] drives nothing."
        )
    return {
        name: read_drive(given.get(name, schema.Input()), declaration, usual[name] or 0.0, reader)
        for name, declaration in declared.items()
    }


def _time(table: schema.Time) -> Time:
    automatic = str(table.step).strip().lower() == "auto"
    step = None if automatic else positive(table.step, "us", "time.step")
    return Time(positive(table.duration, "s", "time.duration"), step, table.scheme, table.precision)


def _bump(table: schema.Bump, model: Model, reader: Reader) -> Bump:
    key, variables = "initial.bump", model.of_kind(Variable)
    name = _member(table.variable, variables, model, "state variable", key)
    amplitude = parse_quantity(table.amplitude, variables[name].unit, f"{key}.amplitude")
    if (table.centre is None) != (table.width is None):
        raise BadInput(f"{key} needs both centre and width. Give neither to lift the whole sheet.")
    if table.centre is None:
        return Bump(name, amplitude, (0.0, 0.0), None)
    if reader.geometry.sites == 1 and reader.geometry.spacing is None:
        return Bump(name, amplitude, (0.0, 0.0), None)
    centre = reader.point(table.centre, f"{key}.centre")
    return Bump(name, amplitude, centre, reader.length(table.width, f"{key}.width"))


def _recordings(table: dict[str, Any], model: Model, reader: Reader) -> tuple[Recording, ...]:
    groups = {name: entry for name, entry in table.items() if isinstance(entry, dict)}
    own = {name: entry for name, entry in table.items() if name not in groups}
    recordings = [_recording("", own, model, reader)] if own or not groups else []
    taken = {name.lower() for name in (*RESERVED_GROUPS, *model.declared, *model.groups)}
    for name, entry in groups.items():
        if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,63}", name, re.ASCII) or name.lower() in taken:
            raise BadInput(
                f'record.{name}: "{name}" cannot name a recording. Use letters, digits, - and _, '
                f"and no name from the model, another recording or {', '.join(RESERVED_GROUPS)}."
            )
        taken.add(name.lower())
        recordings.append(_recording(name, entry, model, reader))
    return tuple(recordings)


def _recording(group: str, keys: dict[str, Any], model: Model, reader: Reader) -> Recording:
    key = f"record.{group}" if group else "record"
    table = validate(schema.Recording, keys, key)
    recordable = [name for name in model.declared if name not in model.parameters]
    names = [
        _member(name, recordable, model, "variable, expression or input", f"{key}.variables")
        for name in table.variables or [model.signal]
    ]
    every = positive(table.every, "ms", f"{key}.every")
    if (start := parse_quantity(table.start, "s", f"{key}.start")) < 0:
        raise BadInput(f"{key}.start must be zero or more.")
    sensor = read_sensor(table, key, reader)
    if isinstance(sensor, Picking) and (clash := _PLACES & {*names, *model.parameters}):
        raise BadInput(f"{key} needs the name {min(clash)}. Rename that in the model.")
    return Recording(group, tuple(dict.fromkeys(names)), every, sensor, start)
