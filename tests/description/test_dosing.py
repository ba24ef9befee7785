import csv

import numpy as np
import pytest

import fieldsim
from fieldsim.errors import FieldsimWarning
from fieldsim.runfile.resolve import load_run
from tests.support import assert_same_bits

MAN = {"age": "35 years", "weight": "70 kg", "height": "170 cm", "sex": "male"}
BOLUS = {"boluses": {"dose": "2 mg/kg"}}
INFUSION = {"infusions": {"stop": "30 min", "rate": "10 mg/kg/h"}}


def dosed(kinetics="eleveld", patient=MAN, duration="1 h", **regimen):
    propofol = {"kinetics": kinetics, "patient": patient, **regimen}
    return {
        "model": "jansen-rit",
        "time": {"duration": duration},
        "parameters": {"propofol": propofol},
    }


def concentration(run, minutes):
    """In µg/mL."""
    loaded = load_run(run)
    unit = loaded.model.parameters["propofol"].read("1 ug/mL", "")
    return loaded.parameters["propofol"].at(60 * np.array(minutes, float)) / unit


def test_the_reference_concentrations(data):
    with (data.parent / "reference" / "propofol-kinetics.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 80
    for row in rows:
        patient = {"age": f"{row['age_y']} y", "weight": f"{row['weight_kg']} kg"}
        patient |= {
            "height": f"{row['height_cm']} cm",
            "sex": {"m": "male", "f": "female"}[row["sex"]],
        }
        patient["opioids"] = row["opioid"] == "1" and row["model"] == "eleveld"
        run = dosed(row["model"], patient, **(BOLUS if "t=0" in row["regimen"] else INFUSION))
        assert concentration(run, [row["t_min"]]) == pytest.approx(float(row["Ce_ug_mL"]), rel=2e-4)


def test_an_endless_infusion_tends_to_its_rate_over_the_clearance():
    run = dosed(infusions={"rate": "100 mcg/kg/min"})
    assert concentration(run, [1e5]) == pytest.approx(7 / 1.79, rel=1e-6)


@pytest.mark.parametrize("kinetics", ["eleveld", "schnider", "marsh"])
def test_a_target_is_reached_and_not_overshot(kinetics):
    targets = [{"concentration": "3 mcg/ml"}, {"time": "20 min", "concentration": "1 ug/mL"}]
    minutes = np.arange(0, 60, 0.05)
    found = concentration(dosed(kinetics, targets=targets), minutes)
    assert found.max() < 3.003
    np.testing.assert_allclose(found[(minutes > 5) & (minutes < 20)], 3, rtol=0.01)
    np.testing.assert_allclose(found[minutes > 45], 1, rtol=0.02)


def test_a_dose_is_stored_and_resumes(tmp_path):
    run, store = dosed(duration="4 s", **BOLUS), tmp_path / "out.zarr"
    whole = fieldsim.run(run, set={"time.step": "0.5 ms"})
    np.testing.assert_allclose(whole.propofol, 5.609 * concentration(run, whole.time / 60))
    fieldsim.run(whole.attrs["run"], store, set={"time.duration": "2 s"})
    assert_same_bits(whole, fieldsim.run(whole.attrs["run"], store, resume=True).load())


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (dosed(patient=MAN | {"height": "1.7 cm"}, **BOLUS), "no one's height"),
        (dosed(patient={"weight": "70 kg"}, **BOLUS), "age is missing"),
        (dosed(boluses={"dose": "2 g/kg"}), "no possible dose"),
        (dosed(boluses={"dose": "2 mg/kg/h"}), "2 mg/kg"),
        (dosed(), "either targets"),
    ],
)
def test_the_impossible_is_refused(run, message):
    with pytest.raises(fieldsim.BadInput, match=message):
        load_run(run)


def test_a_patient_outside_the_models_range_is_named():
    with pytest.warns(FieldsimWarning, match="age 12 is outside"):
        load_run(dosed("schnider", MAN | {"age": "12 years"}, **BOLUS))
