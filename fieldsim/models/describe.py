"""What the models hold, as plain data."""

from collections.abc import Mapping
from typing import Any

from fieldsim.equations.declarations import Declared, Expression, Input, Parameter, Variable
from fieldsim.equations.units import in_unit
from fieldsim.models import SHIPPED, load_model


def list_models() -> dict[str, str]:
    """List the shipped models.

    Returns
    -------
    dict
        A line about each, by name.

    Examples
    --------
    >>> sorted(fieldsim.list_models())
    ['corticothalamic', 'david-friston', 'jansen-rit', 'liley']
    """
    return {name: load_model(name).description for name in SHIPPED}


def describe_model(name: str, options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Describe a model's presets, variables, inputs, parameters and equations.

    Parameters
    ----------
    name : str
        A shipped model, or the `.py` file of your own.
    options : dict, optional
        Its structure, such as `{"variant": 2}`.

    Returns
    -------
    dict
        Numbers are in each entry's own `unit`, and `values` holds a parameter's value in each
        preset.

    Examples
    --------
    >>> fieldsim.describe_model("jansen-rit")["parameters"]["B"]["unit"]
    'mV'
    """
    model = load_model(str(name), options)
    presets = {name: preset.values for name, preset in model.presets.items()} or {"default": {}}

    def entry(declared: Declared) -> dict[str, Any]:
        unit = declared.unit
        described: dict[str, Any] = {"unit": unit, "description": declared.description}
        if isinstance(declared, Parameter):
            values = {
                n: preset.get(declared.name, declared.default) for n, preset in presets.items()
            }
            described["values"] = {
                n: v if v is None else in_unit(v, unit) for n, v in values.items()
            }
            described["plausible"] = declared.plausible and [
                in_unit(v, unit) for v in declared.plausible
            ]
        return described

    def entries(declared: Mapping[str, Declared]) -> dict[str, Any]:
        return {name: entry(member) for name, member in declared.items()}

    return {
        "name": model.name,
        "description": model.description,
        "options": model.options,
        "presets": {name: preset.source for name, preset in model.presets.items()},
        "output": model.signal,
        "variables": entries(model.of_kind(Variable)),
        "expressions": entries(model.of_kind(Expression)),
        "inputs": entries(model.of_kind(Input)),
        "parameters": entries(model.parameters),
        "groups": {name: list(members) for name, members in model.groups.items()},
        "equations": model.equations_text(),
    }
