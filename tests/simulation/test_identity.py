"""A store, a sweep and a continued run never mix two models, units or sets of values."""

from pathlib import Path

import pytest

import fieldsim
from fieldsim import BadInput, FieldsimWarning
from fieldsim.simulation import sweep_pool
from tests.support import files_of, model_file

_MODEL = """
    tau, a = m.parameter("tau", "ms", default=20), m.parameter("a", "mV", default=-70)
    u = m.variable("u", "mV")
    m.first_order(u, tau=tau, drive=a - u)
"""
_EDITS = {
    "unit": ('"u", "mV"', '"u", "V"', "u was in mV and is now in V"),
    "equation": ("a - u", "2 * a - u", "equation for u"),
    "default": ("default=20", "default=30", "tau was 20 ms"),
}


@pytest.fixture
def run(tmp_path):
    return {"model": model_file(tmp_path, _MODEL), "time": {"duration": "10 ms"}}


def _edit(run, kind):
    old, new, complaint = _EDITS[kind]
    model = Path(run["model"])
    model.write_text(model.read_text().replace(old, new))
    return complaint


@pytest.mark.parametrize("kind", _EDITS)
def test_an_edited_model_is_not_resumed(kind, run, tmp_path):
    store = tmp_path / "out.zarr"
    fieldsim.run(run, store)
    before = files_of(store)
    with pytest.raises(BadInput, match=_edit(run, kind)):
        fieldsim.run(run, store, set={"time.duration": "20 ms"}, resume=True)
    assert files_of(store) == before


@pytest.mark.parametrize("kind", ["unit", "equation"])
def test_a_state_does_not_carry_over_to_an_edited_model(kind, run, tmp_path):
    fieldsim.run(run, tmp_path / "first.zarr")
    with pytest.raises(BadInput, match=_edit(run, kind)):
        fieldsim.run(run, set={"initial.state": tmp_path / "first.zarr"})


def test_a_model_is_known_by_its_equations_and_not_by_its_file(run, tmp_path):
    fieldsim.run(run, tmp_path / "out.zarr")
    run["model"] = str(Path(run["model"]).rename(tmp_path / "renamed.py"))
    longer = fieldsim.run(run, tmp_path / "out.zarr", set={"time.duration": "20 ms"}, resume=True)
    assert longer.sizes["time"] == 10


@pytest.mark.parametrize("kind", _EDITS)
def test_an_edited_model_does_not_join_a_sweep(kind, run, tmp_path):
    fieldsim.sweep(run, tmp_path / "scan", vary={"a": "1,2 mV"})
    before = files_of(tmp_path / "scan")
    with pytest.raises(BadInput, match=_edit(run, kind)):
        fieldsim.sweep(run, tmp_path / "scan", vary={"a": "3,4 mV"})
    assert files_of(tmp_path / "scan") == before


def test_an_interrupted_overwrite_leaves_no_old_point(run, tmp_path, monkeypatch):
    folder, vary = tmp_path / "scan", {"a": "1,2,3 mV"}
    fieldsim.sweep(run, folder, vary=vary)
    _edit(run, "equation")

    def stop_after_one(request, signals, prepared, simulate=sweep_pool.simulate):
        summary = simulate(request, signals, prepared)
        signals.append("SIGTERM")
        return summary

    monkeypatch.setattr(sweep_pool, "simulate", stop_after_one)
    with pytest.raises(fieldsim.Interrupted):
        fieldsim.sweep(run, folder, vary=vary, overwrite=True, jobs=1)
    with pytest.warns(FieldsimWarning, match="2 of the 3 points"):
        last = fieldsim.open_sweep(folder).u.isel(time=-1).squeeze()
    assert last.fillna(0).values.tolist() == [2, 0, 0]


def test_a_past_that_was_not_kept_is_not_made_up_in_silence(tmp_path):
    run = {"model": "corticothalamic", "time": {"duration": "0.2 s", "step": "0.1 ms"}}
    fieldsim.run(run, tmp_path / "first.zarr", set={"t0": "80 ms"})
    run["initial"] = {"state": tmp_path / "first.zarr"}
    fieldsim.run(run, set={"t0": "70 ms"})
    with pytest.warns(FieldsimWarning, match="looks 80 ms into the past"):
        fieldsim.run(run, set={"t0": "160 ms"})
