"""The models that ship with fieldsim, and users' own, by the names that run files use."""

import contextlib
import importlib
import inspect
import runpy
import sys
import tomllib
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from fieldsim.equations import Model
from fieldsim.errors import BadInput, spelled_as, suggestion

SHIPPED = ("liley", "jansen-rit", "david-friston", "corticothalamic")


def load_model(name: str, options: Mapping[str, Any] | None = None) -> Model:
    """A shipped model, or the one in the Python file `name`. `options` go to its `build`."""
    load = _users_model if name.lower().endswith(".py") else _shipped_model
    model = load(name, options or {})
    model.require_complete()
    return model


def _shipped_model(name: str, options: Mapping[str, Any]) -> Model:
    found = spelled_as(name.replace("_", "-"), SHIPPED)
    if found is None:
        hint = suggestion(name, SHIPPED)
        raise BadInput(f'there is no model "{name}". {hint} Your own is a file ending in .py.')
    module = importlib.import_module(f"{__name__}.{found.replace('-', '_')}")
    model = _built(module.build, options, found)
    presets = Path(__file__).with_name("presets") / f"{found}.toml"
    if presets.exists():
        for preset, values in tomllib.loads(presets.read_text(encoding="utf-8")).items():
            model.preset(preset, values.pop("source"), values)
    return model


def _users_model(name: str, options: Mapping[str, Any]) -> Model:
    if not Path(name).is_file():
        raise BadInput(f"there is no model file {name}. Put it beside the run file.")
    try:
        with contextlib.redirect_stdout(sys.stderr):  # stdout may be kept for JSON.
            namespace = runpy.run_path(name)
        if callable(namespace.get("build")):
            return _built(namespace["build"], options, Path(name).name)
        models = list({id(v): v for v in namespace.values() if isinstance(v, Model)}.values())
        if len(models) != 1:
            raise BadInput("it must make one Model, or define build() to return one.")
        return _built(lambda: models[0], options, Path(name).name)
    except (Exception, SystemExit) as error:
        raise BadInput(_in_the_files_terms(error, name)) from None


def _built(build: Callable[..., Any], options: Mapping[str, Any], name: str) -> Model:
    chosen = {
        key: argument.default for key, argument in inspect.signature(build).parameters.items()
    }
    for written, value in options.items():
        key = spelled_as(written, chosen)
        if key is None:
            raise BadInput(f'{name} has no option "{written}". {suggestion(written, chosen)}')
        if type(value) is not type(chosen[key]) and chosen[key] is not inspect.Parameter.empty:
            raise BadInput(f"options.{key} cannot be {value!r}. Give a value like {chosen[key]!r}.")
        chosen[key] = value
    if missing := [key for key, value in chosen.items() if value is inspect.Parameter.empty]:
        raise BadInput(f"options.{missing[0]} is missing. Add it under [options].")
    model = build(**chosen)
    if not isinstance(model, Model):
        raise BadInput("build() must end by returning its Model.")
    model.options = chosen
    return model


def _in_the_files_terms(error: BaseException, name: str) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == name]
    if isinstance(error, SyntaxError):
        lines, cause = [error.lineno], f"this is not valid Python: {error.msg}."
    elif isinstance(error, NameError):
        cause = (
            f'the symbol "{error.name}" is undefined. Declare it with parameter, variable, input '
            "or expression before this line, or import it from fieldsim.equations."
        )
    elif isinstance(error, BadInput):
        cause = str(error)
    else:
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, TypeError) and ("convert expr" in cause or "ufunc" in cause):
            cause += ". Take exp and its like from fieldsim.equations, not from math or NumPy."
    return f"{Path(name).name}{f', line {lines[-1]}' if lines else ''}: {cause}"
