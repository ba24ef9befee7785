"""Propofol in the body: three compartments and an effect site, with the constants of Marsh (1991),
Schnider (1998, 1999) or Eleveld (2018). Units are L, min, mg, kg, cm and years."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldsim.arrays import Array


@dataclass(frozen=True)
class Patient:
    age: float
    weight: float
    height: float
    is_male: bool
    opioids: bool

    @property
    def body_mass_index(self) -> float:
        return self.weight / (self.height / 100) ** 2


@dataclass(frozen=True)
class Kinetics:
    """A state has the mg/L in the plasma, the two tissues and the effect site."""

    V1: float
    V2: float
    V3: float
    CL: float
    Q2: float
    Q3: float
    ke0: float

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        rates, shapes = np.linalg.eig(
            [
                np.array([-self.CL - self.Q2 - self.Q3, self.Q2, self.Q3, 0]) / self.V1,
                np.array([1, -1, 0, 0]) * self.Q2 / self.V2,
                np.array([1, 0, -1, 0]) * self.Q3 / self.V3,
                np.array([1, 0, 0, -1]) * self.ke0,
            ]
        )
        return rates.real, shapes.real

    def after(self, minutes: Array, state: Array, rate: Array | float) -> Array:
        """The exact state, as [..., compartment], after an infusion at a steady `rate`."""
        decays, shapes = self._modes
        distance = (state - np.asarray(rate)[..., None] / self.CL) @ np.linalg.inv(shapes).T
        return state + (distance * np.expm1(minutes[..., None] * decays)) @ shapes.T


def marsh(patient: Patient) -> Kinetics:
    V1 = 0.228 * patient.weight
    Q2, Q3 = 0.112 * V1, 0.042 * V1
    return Kinetics(V1, Q2 / 0.055, Q3 / 0.0033, 0.119 * V1, Q2, Q3, 0.26)


def schnider(patient: Patient) -> Kinetics:
    age, weight, height = patient.age, patient.weight, patient.height
    share, loss = (1.1, 128) if patient.is_male else (1.07, 148)
    lean = share * weight - loss * (weight / height) ** 2
    CL = 1.89 + 0.0456 * (weight - 77) - 0.0681 * (lean - 59) + 0.0264 * (height - 177)
    return Kinetics(
        4.27, 18.9 - 0.391 * (age - 53), 238, CL, 1.29 - 0.024 * (age - 53), 0.836, 0.456
    )


_REFERENCE = Patient(35, 70, 170, is_male=True, opioids=False)


def eleveld(patient: Patient) -> Kinetics:
    """For arterial blood."""

    def relative(measure: Callable[[Patient], float]) -> float:
        return measure(patient) / measure(_REFERENCE)

    size, age_on_opioids = patient.weight / 70, patient.age * patient.opioids
    V1 = 6.28 * relative(lambda p: p.weight / (p.weight + 33.6))
    V2 = 25.5 * size * math.exp(-0.0156 * (patient.age - 35))
    V3 = 273 * relative(_fat_free_mass) * math.exp(-0.0138 * age_on_opioids)
    CL = (1.79 if patient.is_male else 2.10) * size**0.75 * math.exp(-0.00286 * age_on_opioids)
    CL *= relative(lambda p: _maturity(p, 42.3, 9.06))
    Q2 = 1.75 * (V2 / 25.5) ** 0.75 * (1 + 1.3 * (1 - _maturity(patient, 68.3, 1)))
    Q3 = 1.11 * (V3 / 273) ** 0.75 * relative(lambda p: _maturity(p, 68.3, 1))
    return Kinetics(V1, V2, V3, CL, Q2, Q3, 0.146 * size**-0.25)


def _maturity(patient: Patient, half_at_weeks: float, steepness: float) -> float:
    return 1 / (1 + (half_at_weeks / (52 * patient.age + 40)) ** steepness)


def _fat_free_mass(patient: Patient) -> float:
    age, index = patient.age, patient.body_mass_index
    if patient.is_male:
        return (
            (0.88 + 0.12 / (1 + (age / 13.4) ** -12.7))
            * 9270
            * patient.weight
            / (6680 + 216 * index)
        )
    return (1.11 - 0.11 / (1 + (age / 7.1) ** -1.1)) * 9270 * patient.weight / (8780 + 244 * index)


KINETICS = {"eleveld": eleveld, "schnider": schnider, "marsh": marsh}
