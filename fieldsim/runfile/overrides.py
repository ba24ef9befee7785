"""`--set KEY=VALUE`: changes to a run file's table, made before it is validated."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fieldsim.equations import Model
from fieldsim.equations.declarations import Input
from fieldsim.errors import BadInput, spelled_as, suggestion
from fieldsim.runfile.schema import RunFile, key_in
from fieldsim.runfile.text import parse_toml

Table = dict[str, Any]
_LONGEST_LIST = 4096


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Each value is TOML if it reads as such, and otherwise text. An empty one removes the key."""
    overrides: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise BadInput(f'--set "{setting}" must be KEY=VALUE, such as --set "v=7 m/s".')
        overrides.pop(key, None)
        overrides[key] = parse_value(text) if text else None
    return overrides


def parse_value(text: str) -> Any:
    try:
        table = parse_toml(f"value = {text}")
    except BadInput:
        table = {}
    if list(table) == ["value"] and isinstance(table["value"], str | int | float | list | dict):
        return table["value"]
    if text.startswith("[") and text.endswith("]") and "[" not in text[1:]:
        return [parse_value(item.strip()) for item in text[1:-1].split(",")]
    return text


def chooses_model(key: str) -> bool:
    return key_in(RunFile, key.split(".")[0]) in ("model", "options")


def apply_override(table: Table, key: str, value: Any, model: Model | None = None) -> None:
    """Set `key`, which is dotted, or with `model` also the bare name of a parameter or input."""
    path = full_path(key, model) if model else key.split(".")
    if model and len(path) == 2 and path[0].lower() == "parameters":
        # A setting outranks the file, even where the file names one member of its group.
        name = spelled_as(path[1], [*model.parameters, *model.groups]) or path[1]
        path = ["parameters", name]
        for member in model.groups.get(name, ()):
            _assign(table, ["parameters", member], None, key)
    _assign(table, path, value, key)


def full_path(key: str, model: Model) -> list[str]:
    """From the run file's top, also for a key that begins with a bare name."""
    path, inputs = key.split("."), model.of_kind(Input)
    if key_in(RunFile, path[0]):
        return path
    settable = [*model.parameters, *model.groups, *inputs]
    name = spelled_as(path[0], settable)
    if name is None and len(path) > 1:
        hint = suggestion(path[0], RunFile.model_fields)
        raise BadInput(f'{".".join(path)}: a run file has no section "{path[0]}". {hint}')
    if name is None:
        hint = suggestion(path[0], [*settable, "seed", "preset"])
        raise BadInput(f'{model.title} has no parameter "{path[0]}". {hint}')
    if name in inputs:
        return ["input", name, *(path[1:] or ["mean"])]
    return ["parameters", name, *path[1:]]


def _assign(node: Any, path: list[str], value: Any, key: str) -> None:
    for depth, part in enumerate(path):
        step: Any = part
        if isinstance(node, list):
            if not (part.isdecimal() and len(part) < 9 and int(part) < len(node)):
                raise BadInput(f"cannot set {key}: give a position from 0 to {len(node) - 1}.")
            step = int(part)
        elif not isinstance(node, dict):
            raise BadInput(f"cannot set {key}: {'.'.join(path[:depth])} has no keys inside it.")
        elif not (depth == 1 and path[0].lower() == "parameters"):
            # Parameters such as A and a differ only in letter case; nothing else does.
            step = spelled_as(part, node) or part
        if depth < len(path) - 1:
            node = node[step] if isinstance(node, list) else node.setdefault(step, {})
        elif value is not None:
            node[step] = plain_copy(value)
        elif isinstance(node, list) or step in node:
            del node[step]


def plain_copy(value: Any) -> Any:
    """A deep copy in TOML's types, from Python's tuples, paths and NumPy values too. Only a
    large array stays one."""
    if isinstance(value, Mapping):
        return {str(key): plain_copy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_copy(item) for item in value]
    if hasattr(value, "__fspath__"):
        return str(value)
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return array if array.size > _LONGEST_LIST else array.tolist()
    return value
