"""`--vary KEY=VALUES`: a range that includes its end, or a list."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from fieldsim.equations import Model
from fieldsim.equations.declarations import Parameter
from fieldsim.equations.units import in_unit, parse_quantity, split_quantity
from fieldsim.errors import BadInput, spelled_as, suggestion
from fieldsim.runfile.overrides import parse_value, plain_copy

MOST_POINTS, _MOST_VALUES = 100_000, 250_000
_EXAMPLES = '"gamma_i=25:75:10 /s", "v=2,7 m/s" or "seed=1:3"'


@dataclass(frozen=True)
class Variation:
    """`values` are all numbers of `unit`, or else what a run file would hold."""

    key: str
    values: tuple[Any, ...]
    unit: str = ""

    def setting(self, value: Any) -> Any:
        return f"{value} {self.unit}" if self.unit else value


def split_variations(texts: Iterable[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not (key and values):
            raise BadInput(f'--vary "{text}" must be KEY=VALUES, such as {_EXAMPLES}.')
        if key in found:
            raise BadInput(f"{key} is varied twice. List all its values in one --vary.")
        found[key] = values
    return found


def read_variation(key: str, given: Any) -> Variation:
    """`given` is text, as on the command line, or a list of values."""
    given = plain_copy(list(given) if isinstance(given, range) else given)
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(given, str) and ":" in given and "," not in given:
        variation = _range(key, given)
    elif isinstance(given, str):
        # A comma inside brackets belongs to its value: grid.shape=[64,64],[128,128].
        variation = _listed(key, [item.strip() for item in re.split(r",(?![^\[]*\])", given)])
    else:
        variation = _listed(key, given if isinstance(given, list) else [given])
    texts = list(map(str, variation.values))
    if not texts or "" in texts or len(set(texts)) < len(texts):
        raise BadInput(f"cannot vary {key}: a value is missing or repeated. Give each value once.")
    return variation


def read_span(
    model: Model, vary: str | Mapping[str, Any]
) -> tuple[str, tuple[str, ...], float, float]:
    """A name, the parameters that it sets, and the ends of its range in working units."""
    given = vary if isinstance(vary, Mapping) else split_variations([str(vary)])
    if len(given) != 1:
        raise BadInput(f"stability follows one parameter, not {' and '.join(given)}. Vary one.")
    ((key, values),) = plain_copy(given).items()
    if isinstance(values, list | range):
        values = ",".join(map(str, values))
    values = str(values)
    declared = model.of_kind(Parameter)
    bare = key.removeprefix("parameters.").removeprefix("input.").removesuffix(".mean")
    if (name := spelled_as(bare, [*declared, *model.groups])) is None:
        hint = suggestion(bare, [*declared, *model.groups])
        raise BadInput(f'{model.title} has no parameter or input "{key}" to vary. {hint}')
    members, parts = model.groups.get(name, (name,)), re.split("[:,]", values)
    variation = _listed(key, parts)
    if ":" in values and ("," in values or len(parts) > 3):
        raise BadInput(f'cannot vary {key} over "{values}". Give a range, like "p=-50:400 /s".')
    ends = variation.values[:2] if ":" in values else variation.values
    numbers = [declared[members[0]].read(variation.setting(end), key) for end in ends]
    if min(numbers) == max(numbers):
        raise BadInput(f'cannot vary {key} over "{values}". Give a range, like "p=-50:400 /s".')
    return name, members, min(numbers), max(numbers)


def _range(key: str, text: str) -> Variation:
    parts = _listed(key, text.split(":"))
    if len(parts.values) > 3 or not all(type(value) in (int, float) for value in parts.values):
        raise BadInput(
            f'cannot vary {key} over "{text}". Write FIRST:LAST:STEP, as in {_EXAMPLES}.'
        )
    first, last, *steps = (Decimal(repr(value)) for value in parts.values)
    if not steps and (parts.unit or first % 1 or last % 1):
        raise BadInput(f'cannot vary {key} over "{text}": it needs a step. Write FIRST:LAST:STEP.')
    step = (steps[0] if steps else Decimal(1)).copy_sign(last - first)
    count = (last - first) / step if step else Decimal("0.5")
    if count >= _MOST_VALUES:
        raise BadInput(f'"{key}={text}" has over {_MOST_VALUES} values. Take a larger step.')
    if count % 1:
        raise BadInput(
            f'cannot vary {key} over "{text}": steps of {abs(step)} from {first} do not land on '
            f"{last}. Write FIRST:LAST:STEP with a step that does, or list the values."
        )
    values = (_plain_number(float(first + index * step)) for index in range(int(count) + 1))
    return Variation(key, tuple(values), parts.unit)


def _listed(key: str, items: list[Any]) -> Variation:
    """A number without a unit takes the last one that is written."""
    parts = [None if isinstance(item, bool | list) else split_quantity(str(item)) for item in items]
    quantities = [part for part in parts if part]
    if len(quantities) < len(items):
        values = (parse_value(item) if item and isinstance(item, str) else item for item in items)
        return Variation(key, tuple(values))
    unit = next((written for _, written in reversed(quantities) if written), "")
    numbers = [
        in_unit(parse_quantity(f"{number} {written}", unit, key), unit)
        if written not in ("", unit)
        else number
        for number, written in quantities
    ]
    return Variation(key, tuple(map(_plain_number, numbers)), unit)


def _plain_number(number: float) -> int | float:
    return int(number) if number == int(number) and abs(number) < 2**64 else number
