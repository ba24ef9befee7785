"""Checking a table against its section of the schema, with errors in a run file's own terms."""

from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fieldsim.errors import BadInput
from fieldsim.runfile.schema import Section

_Section = TypeVar("_Section", bound=Section)
_EXAMPLES = {
    "model": 'model = "liley"',
    "time": '[time] with duration = "15 s"',
    "duration": 'duration = "15 s"',
    "shape": "shape = [512, 512]",
    "centre": 'centre = ["20 mm", "30 mm"]',
    "variables": 'variables = ["h_e"]',
    "tile": "tile = 16",
    "seed": "seed = 1",
}


def validate(section: type[_Section], table: Any, place: str = "") -> _Section:
    try:
        return section.model_validate(table)
    except ValidationError as error:
        raise BadInput(_explained(error.errors()[0], place)) from None


def _explained(error: ErrorDetails, place: str) -> str:
    path = [place] * bool(place) + [str(part) for part in error["loc"]]
    if error["type"] == "key":
        return f"{'.'.join([*path, str(error['ctx']['key'])[:80]])} {error['msg']}"
    named = [part for part in path if not part.isdigit()]
    example = f" For example: {_EXAMPLES[named[-1]]}" if named and named[-1] in _EXAMPLES else ""
    if error["type"] == "missing" and not path[-1].isdigit():
        return f"{'.'.join(path)} is missing. Add it.{example}"
    key = ".".join(path[:-1] if path[-1].isdigit() else path)
    given = repr(error["input"])[:80].replace("'", '"')
    if error["type"] in ("model_type", "dict_type"):
        return f"{key} must be a table of keys, not {given}. Write them under [{key}]."
    if error["type"] in ("missing", "too_long", "tuple_type"):
        return f"{key} = {given} must be a list of two values, y then x.{example}"
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{key} cannot be {given}: {reason}.{example}"
