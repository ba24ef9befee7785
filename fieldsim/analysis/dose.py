"""The regimen that a store's run was given."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from fieldsim.description.dosing import Dosing
from fieldsim.models import load_model
from fieldsim.runfile.doses import read_dosing
from fieldsim.store.results import decoded


def with_dose(result: xr.Dataset, attributes: Mapping[Hashable, Any]) -> xr.Dataset:
    """Over its `time`: the `dose` so far, and the `effect_site` concentration in clinical units."""
    table = (decoded(attributes, "run") or {}).get("parameters", {}).get("propofol")
    if not (isinstance(table, dict) and "kinetics" in table):
        return result
    times, declared = result["time"].values, load_model("liley").parameters["propofol"]
    with warnings.catch_warnings(action="ignore"):  # The run has said what was odd of the patient.
        dosing = read_dosing(table, declared, "propofol", float(times[-1]))
    if not isinstance(dosing, Dosing):
        return result
    return result.assign(
        dose=("time", dosing.given_by(times), {"units": "mg"}),
        effect_site=("time", dosing.at(times) / dosing.scale, {"units": "ug/mL"}),
    )
