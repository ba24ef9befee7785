"""Reading a regimen of propofol, in the units of the clinic."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from fieldsim.description.dosing import Dosing, Regimen
from fieldsim.description.kinetics import KINETICS, Patient
from fieldsim.equations.declarations import Parameter
from fieldsim.equations.units import parse_quantity, split_quantity
from fieldsim.errors import BadInput, warn
from fieldsim.runfile import schema
from fieldsim.runfile.validation import validate

_YEARS = {"years": 1, "year": 1, "y": 1, "months": 1 / 12, "month": 1 / 12}
_KILOGRAMS, _CENTIMETRES = {"kg": 1, "g": 1e-3, "lb": 0.45359237}, {"cm": 1, "m": 100, "in": 2.54}
_MILLIGRAMS, _PER_MINUTE = (
    {"mg": 1, "ug": 1e-3, "g": 1e3},
    {"min": 1, "h": 1 / 60, "hr": 1 / 60, "s": 60},
)
# What is possible at all, and then the patients for whom each model is meant.
_POSSIBLE: dict[str, tuple[float, float]] = {
    "age": (0.001, 125),
    "weight": (0.3, 650),
    "height": (20, 275),
    "BMI": (5, 200),
}
_MEANT_FOR: dict[str, dict[str, tuple[float, float]]] = {
    "eleveld": {"age": (0, 88), "weight": (0.68, 160)},
    "schnider": {"age": (25, 81), "weight": (44, 123), "BMI": (15, 35)},
    "marsh": {"age": (16, 80), "BMI": (15, 35)},
}
# In mg/kg and mg/kg/min: several times any that is given to a patient.
_LARGEST_BOLUS, _FASTEST_RATE = 30, 30
_LONGEST_TARGET_S = 1e6


def read_dosing(
    given: Mapping[str, Any], declared: Parameter, key: str, duration: float
) -> Dosing | float:
    if declared.name != "propofol":
        raise BadInput(f"{key} cannot have kinetics. They are for the parameter propofol.")
    table = validate(schema.Dosing, dict(given), key)
    patient = _patient(table.patient, table.kinetics, f"{key}.patient")
    kinetics, scale = KINETICS[table.kinetics](patient), declared.read("1 ug/mL", key)
    if min(astuple(kinetics)) <= 0:
        raise BadInput(f"{key}: {table.kinetics} breaks down for this patient. Use eleveld.")
    if bool(table.targets) == bool(table.boluses or table.infusions):
        raise BadInput(f"{key} needs either targets, or boluses and infusions. Give one kind.")
    if table.targets:
        if duration > _LONGEST_TARGET_S:
            raise BadInput(f"{key}.targets can be followed for {_LONGEST_TARGET_S:g} s at most.")
        targets = [_target(each, declared, f"{key}.targets") for each in table.targets]
        regimen = Regimen.aiming_at(
            [(t, c / scale) for t, c in sorted(targets)], kinetics, duration / 60
        )
    else:
        boluses = [_bolus(each, patient, f"{key}.boluses") for each in table.boluses]
        infusions = [_infusion(each, patient, f"{key}.infusions") for each in table.infusions]
        regimen = Regimen.of(boluses, infusions)
    source = json.dumps(table.model_dump(exclude_defaults=True))
    dosing = Dosing(source, kinetics, regimen, scale, duration)
    if not dosing.extremes[1]:
        warn(f"{key} gives no drug before the run ends. Check its times and doses.")
        return 0.0
    return dosing


def _amount(given: Any, units: Mapping[str, float], key: str, example: str) -> float:
    number, unit = split_quantity(str(given)) or (0, "")
    unit = re.sub("^(mcg|µg|μg)", "ug", unit.lower().replace(" ", ""))
    if unit not in units or number < 0:
        raise BadInput(f'{key} cannot be "{str(given)[:40]}". Write an amount like {example}.')
    return number * units[unit]


def _patient(table: schema.Patient, model: str, key: str) -> Patient:
    needed = {"weight"} if model == "marsh" else {"age", "weight", "height", "sex"}
    if missing := needed - table.model_fields_set:
        raise BadInput(f"{key}.{min(missing)} is missing, and {model} needs it.")
    if table.opioids and model != "eleveld":
        warn(f"{key}.opioids changes nothing in {model}. Only eleveld knows of them.")
    patient = Patient(
        _amount(table.age or "35 years", _YEARS, f"{key}.age", '"58 years"'),
        _amount(table.weight, _KILOGRAMS, f"{key}.weight", '"70 kg"'),
        _amount(table.height or "170 cm", _CENTIMETRES, f"{key}.height", '"170 cm"'),
        table.sex != "female",
        table.opioids,
    )
    measures = {"age": patient.age, "weight": patient.weight, "height": patient.height}
    if table.height and patient.height:
        measures["BMI"] = patient.body_mass_index
    for name, value in measures.items():
        least, most = _POSSIBLE[name]
        if not least <= value <= most:
            raise BadInput(f"{key}: no one's {name} is {value:.4g}. Check the units.")
        least, most = _MEANT_FOR[model].get(name, (least, most))
        if not least <= value <= most:
            warn(f"{key}: {name} {value:.4g} is outside {least} to {most}, which {model} is for.")
    return patient


def _minutes(given: Any, key: str) -> float:
    if (seconds := parse_quantity(given, "s", key)) < 0:
        raise BadInput(f"{key} must be zero or more.")
    return seconds / 60


def _dose_units(patient: Patient) -> dict[str, float]:
    by_weight = {f"{unit}/kg": size * patient.weight for unit, size in _MILLIGRAMS.items()}
    return {**_MILLIGRAMS, **by_weight}


def _bolus(table: schema.Bolus, patient: Patient, key: str) -> tuple[float, float]:
    dose = _amount(table.dose, _dose_units(patient), f"{key}.dose", '"2 mg/kg" or "140 mg"')
    if dose > _LARGEST_BOLUS * patient.weight:
        raise BadInput(
            f"{key}: {dose / patient.weight:.3g} mg/kg is no possible dose. Check its unit."
        )
    return _minutes(table.time, f"{key}.time"), dose


def _infusion(table: schema.Infusion, patient: Patient, key: str) -> tuple[float, float, float]:
    units = {
        f"{amount}/{time}": size * pace
        for amount, size in _dose_units(patient).items()
        for time, pace in _PER_MINUTE.items()
    }
    rate = _amount(table.rate, units, f"{key}.rate", '"6 mg/kg/h" or "100 mcg/kg/min"')
    if rate > _FASTEST_RATE * patient.weight:
        raise BadInput(
            f"{key}: {rate / patient.weight:.3g} mg/kg/min is no possible rate. Check its unit."
        )
    start = _minutes(table.start, f"{key}.start")
    stop = math.inf if table.stop is None else _minutes(table.stop, f"{key}.stop")
    if stop <= start:
        raise BadInput(f"{key}: an infusion must stop after it starts.")
    return start, stop, rate


def _target(table: schema.Target, declared: Parameter, key: str) -> tuple[float, float]:
    if (level := declared.read(table.concentration, f"{key}.concentration")) < 0:
        raise BadInput(f"{key}.concentration must be zero or more.")
    return _minutes(table.time, f"{key}.time"), level
