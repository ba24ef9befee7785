"""An ensemble's members are their own single runs, on every back end."""

import numpy as np
import pytest
import xarray as xr

import fieldsim
from fieldsim import BadInput, FieldsimWarning
from fieldsim.runfile.ensembles import load_ensemble
from fieldsim.theory.equilibria import equilibria_of
from tests.support import RUNS, assert_close, assert_same_bits, busy, model_file, noisy, run_file

_TRAIN = {"kind": "train", "amplitude": "300 /s", "width": "5 ms", "frequency": "20 Hz"}
COLUMN = {
    "model": "jansen-rit",
    "time": {"duration": "100 ms", "step": "0.5 ms"},
    "input": {"p": {"sd": "22 /s", "hold": "1 ms", "stimulus": [_TRAIN]}},
    "initial": {"bump": [{"variable": "y1", "amplitude": "1 mV"}]},
    "record": {"variables": ["v_pyr", "y0"]},
}


def members(data):
    """The first, one between and the last, each with the changes that give its own run."""
    keys = data.attrs["varied"]
    for share in (0, 0.4, 1):
        own = data.isel({key: round(share * (data.sizes[key] - 1)) for key in keys})
        changes = {}
        for key in keys:
            value, unit = own[key].item(), own[key].attrs["units"]
            changes[own[key].attrs["long_name"]] = value if unit == "1" else f"{value} {unit}"
        yield own.drop_vars(keys), changes


def assert_like_single_runs(table, vary, changes=None, backend="cpu", **options):
    data = fieldsim.run(table, set=changes, vary=vary, backend=backend, **options)
    for own, its_changes in members(data):
        single = backend.replace("cuda", "cpu")
        assert_same_bits(
            own, fieldsim.run(table, set=(changes or {}) | its_changes, backend=single)
        )
    return data


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_columns(precision, backend):
    vary = {"A": "3:4:0.25 mV", "B": "20,22,24 mV", "seed": [1, 2**40 + 5]}
    data = assert_like_single_runs(COLUMN, vary, {"time.precision": precision}, backend)
    assert data.v_pyr.dims == ("A", "B", "seed", "time", "y", "x")


@pytest.mark.parametrize(
    "vary",
    [
        {"p": "100:300:1 /s", "seed": "1:23"},
        {"input.p.sd": "5,10,20 /s", "input.p.stimulus.0.amplitude": "100,200 /s"},
        {"p.stimulus.0.frequency": "10,25 Hz", "p.stimulus.0.start": "0,7.2 ms"},
        {"p.stimulus.0.width": "1,2.3 ms", "initial.bump.0.amplitude": "-1,0.5,2 mV"},
        {"propofol": "0.5,1 ug/mL"},
    ],
    ids=str,
)
def test_all_that_can_be_varied(vary):
    assert_like_single_runs(COLUMN, vary, threads=2)


@pytest.mark.filterwarnings("ignore:in a trial")
@pytest.mark.parametrize(
    "changes", [{}, {"time.scheme": "multirate", "time.step": "1 ms"}], ids=str
)
def test_sheets(changes, backend):
    vary = {"gamma_i": "45,65 /s", "h_rest_e": "-70.5,-70 mV", "seed": "1:2"}
    assert_like_single_runs(noisy(), vary, changes | {"record.tile": 6}, backend)


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_a_few_large_sheets_on_many_threads(threads):
    changes = {"grid.shape": [128, 96], "record.tile": 4}
    assert_like_single_runs(noisy(), {"seed": "1:2"}, changes, threads=threads)


@pytest.mark.filterwarnings("ignore:the recordings sheet")
@pytest.mark.long
def test_with_every_other_feature(backend, tmp_path):
    assert_like_single_runs(busy(tmp_path), {"tau": "8,9 ms", "seed": "1:2"}, backend=backend)


@pytest.mark.long
def test_a_varied_delay_and_a_coupling_from_zero_agree_to_rounding():
    thalamus = {"model": "corticothalamic", "time": {"duration": "0.3 s", "step": "125 us"}}
    thalamus["initial"] = {"bump": {"variable": "V_s", "amplitude": "1 mV"}}
    lattice = COLUMN | {"grid": {"shape": [4, 6], "spacing": "4 mm"}}
    for table, vary in ((thalamus, {"t0": "70:90:5 ms"}), (lattice, {"K_wave": "0:20:5"})):
        for own, changes in members(fieldsim.run(table, vary=vary)):
            assert_close(fieldsim.run(table, set=changes), own, 1e-3)


@pytest.mark.parametrize(
    ("model", "vary", "position"),
    [
        ("jansen-rit", {"p": "-50:400:15 /s", "B": "18,22,30 mV"}, 0),
        ("jansen-rit", {"p": "0:100:5 /s"}, 2),
        ("liley", {"gamma_i": "25:75:5 /s", "mu_e": "-52,-50 mV"}, 0),
    ],
)
def test_equilibria_found_together_are_those_found_alone(model, vary, position):
    run = load_ensemble({"model": model, "time": {"duration": "1 s"}}, {}, vary)
    search = equilibria_of(run.model)
    together = search.for_many(run.typical_values | run.member_values, run.members, position)
    for member in range(run.members):
        alone = search.at(run.with_members(np.array([member])).typical_values)[position]
        assert {name: together[name][member] for name in alone} == pytest.approx(alone, rel=1e-11)


def test_it_opens_as_a_sweep_does(tmp_path):
    vary = {"p": "220,150 /s", "seed": "1:2"}
    changes = {"record.variables": ["y", "p"], "time.duration": "1 s"}
    fieldsim.run(COLUMN, tmp_path / "all.zarr", vary=vary, set=changes)
    fieldsim.sweep(COLUMN, tmp_path / "each", vary=vary, set=changes)
    together, apart = (fieldsim.open_sweep(tmp_path / name) for name in ("all.zarr", "each"))
    assert_same_bits(together, apart)
    for measure in (fieldsim.spectrum, fieldsim.spectrogram):
        one, other = (measure(tmp_path / name).power for name in ("all.zarr", "each"))
        np.testing.assert_array_equal(one, other)


_RUNAWAY = """
    tau, g, u = m.parameter("tau", "ms", default=10), m.parameter("g", "1"), m.variable("u", "1")
    m.first_order(u, tau=tau, drive=g * u**2 - u)
"""


def _runaway(folder):
    bump = {"variable": "u", "amplitude": 1}
    table = {"model": model_file(folder, _RUNAWAY), "initial": {"state": "zero", "bump": bump}}
    return table | {"time": {"duration": "40 ms"}}


def test_a_member_that_fails_is_reported_and_stops_no_other(backend, tmp_path):
    table, vary, store = _runaway(tmp_path), {"g": "0.5,0.8,2"}, tmp_path / "out.zarr"
    for duration in ("40 ms", "60 ms"):
        with pytest.warns(FieldsimWarning, match=r"1 of the 3 members .* g = 2 by t = 12 ms"):
            changes = {"time.duration": duration}
            data = fieldsim.run(table, store, vary=vary, set=changes, backend=backend, resume=True)
    u, g = data.u.squeeze().values, np.array([[0.5], [0.8]])
    np.testing.assert_allclose(
        u[:2], 1 / (g + (1 - g) * np.exp(data.time.values / 0.01)), atol=0.01
    )
    assert np.isfinite(u[2]).tolist() == [True] * 5 + [False] * 25


def test_the_command_finishes_the_others_and_exits_with_1(cli, tmp_path):
    done = cli("run", run_file(tmp_path, _runaway(tmp_path)), "--vary", "g=0.5,2", "-o", "out.zarr")
    assert (done.status, "g = 2 by t" in done.err) == (1, True)
    assert fieldsim.open_store("out.zarr").attrs["finished"]


@pytest.mark.parametrize("kind", ["columns", "sheets"])
def test_it_resumes_to_the_same_bits_and_only_as_itself(kind, backend, tmp_path):
    table, vary = COLUMN, {"B": "20:25:0.5 mV", "seed": "1:7"}
    if kind == "sheets":
        table, vary = noisy(), {"h_rest": "-70.5,-70 mV", "seed": "1:2"}
    store = tmp_path / "out.zarr"
    fieldsim.run(table, store, vary=vary, set={"time.duration": "14 ms"}, backend=backend)
    with pytest.raises(BadInput, match=r"it varied .*seed"):
        fieldsim.run(table, store, vary=vary | {"seed": "2:3"}, resume=True)
    fieldsim.run(table, store, vary=vary, resume=True, backend=backend)
    assert_same_bits(xr.open_zarr(store), fieldsim.run(table, vary=vary, backend=backend))


def test_it_begins_from_the_state_of_a_single_run(tmp_path):
    fieldsim.run(noisy(), tmp_path / "settled.zarr")
    changes = {"initial": {"state": tmp_path / "settled.zarr"}}
    assert_like_single_runs(noisy(), {"seed": "11:13", "h_rest_e": "-71,-70 mV"}, changes)


@pytest.mark.parametrize(
    ("vary", "phrase"),
    [
        ({"grid.spacing": "1,2 mm"}, "fieldsim sweep"),
        ({"time.step": "100,200 us"}, "fieldsim sweep"),
        ({"input.p_ee.cutoff_frequency": "50,75 Hz"}, "fieldsim sweep"),
        ({"preset": "canonical,other"}, "fieldsim sweep"),
        ({"gama_i": "1,2 /s"}, 'Did you mean "gamma_i"'),
        ({"gamma_i": "30,40 mV"}, "cannot be converted"),
        ({"gamma_i": "30,40 /s", "gamma_ie": "30,40 /s"}, "both set gamma_ie"),
        ({"seed": "0.5,1"}, "whole numbers"),
        ({"r_abs": "0:4:1 ms"}, "r_abs is too long"),
        ({"input.p_ee.sd": "-1,5 /s"}, "negative"),
    ],
    ids=str,
)
def test_what_cannot_be_batched_is_refused(vary, phrase):
    with pytest.raises(BadInput, match=phrase):
        fieldsim.dry_run(RUNS / "tiny.toml", vary=vary)


def test_the_step_suits_the_stiffest_member():
    vary, automatic = {"a": "50:400:50 /s"}, {"time.step": "auto"}
    alone = fieldsim.dry_run(COLUMN, set=automatic | {"a": "400 /s"})["step_s"]
    assert fieldsim.dry_run(COLUMN, set=automatic, vary=vary)["step_s"] <= alone < 0.4e-3
