"""What a user may well try: it works or is refused by name, and nothing is ignored."""

import resource
import subprocess

import numpy as np
import pytest
import xarray as xr

import fieldsim
from fieldsim import BadInput, FieldsimWarning
from tests.support import FIELDSIM, RUNS, frames, model_file, noisy

_COLUMNS = {
    "model": "jansen-rit",
    "grid": {"shape": [4, 6], "spacing": "2 mm"},
    "time": {"duration": "1 s"},
    "input": {"p": {"sd": "22 /s", "hold": "1 ms"}},
    "record": {"variables": ["y", "v_pyr", "p"], "every": "5 ms"},
}


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan") / "scan"
    fieldsim.sweep(_COLUMNS, folder, vary={"p": "150,220 /s", "seed": "1:2"})
    return folder


@pytest.mark.parametrize("at_zero", [0, 0.25, 1])
def test_heaviside_takes_its_second_argument(at_zero, backend, tmp_path):
    body = f"""
        u = m.variable("u", "1")
        m.first_order(u, tau=m.parameter("tau", "ms", default=10), drive=-u)
        m.output(m.expression("H", "1", Heaviside(u, {at_zero})))
    """
    run = {"model": model_file(tmp_path, body), "time": {"duration": "4 ms"}}
    assert (at_zero == frames(run, backend=backend).H).all()


def test_rest_takes_a_number_of_the_variables_unit(tmp_path):
    body = """
        u = m.variable("u", "V", rest=-0.07)
        a = m.parameter("a", "mV", default=-65)
        m.first_order(u, tau=m.parameter("tau", "ms", default=10), drive=a - u)
    """
    data = frames({"model": model_file(tmp_path, body), "time": {"duration": "4 ms"}})
    np.testing.assert_allclose(data.u, -0.065, rtol=1e-6)


def test_a_label_gives_way_to_a_variable_of_its_name(tmp_path):
    body = """
        p, mean = m.input("p", "1"), m.variable("p_mean", "1")
        m.first_order(mean, tau=m.parameter("tau", "ms", default=10), drive=p - mean)
    """
    run = {"model": model_file(tmp_path, body), "time": {"duration": "20 ms"}}
    data = frames(run, {"p": {"times": ["0 s", "1 s"], "values": [1, 2]}})
    assert data.p_mean.dims == ("time", "y", "x")
    np.testing.assert_allclose(data.p_mean_given, 1 + data.time)


def test_the_output_called_y_is_an_ordinary_variable_of_a_sweep(scan):
    data = fieldsim.open_sweep(scan)
    assert data.p.dims[:2] == ("p_varied", "seed")
    mean = data.mean("seed")
    np.testing.assert_array_equal(mean["y"].values, mean["v_pyr"].values)


@pytest.mark.parametrize("measure", ["spectrum", "spectrogram", "dispersion"])
def test_y_and_v_pyr_are_analysed_alike(measure, scan):
    function, data = getattr(fieldsim, measure), fieldsim.run(_COLUMNS)
    for one, other in [
        (function(data["y"]), function(data["v_pyr"])),
        (function(scan, variable="y"), function(scan, variable="v_pyr")),
        (function(fieldsim.open_sweep(scan)), function(scan, variable="v_pyr")),
    ]:
        np.testing.assert_array_equal(one.power.values, other.power.values)


def test_the_spectrum_of_a_sweep_is_that_of_each_point(scan):
    own = fieldsim.spectrum(fieldsim.run(_COLUMNS, set={"p": "150 /s", "seed": 2}))
    found = fieldsim.spectrum(scan).sel(p=150, seed=2)
    np.testing.assert_array_equal(found.power.values, own.power.values)


@pytest.mark.parametrize("command", ["spectrum", "spectrogram", "dispersion"])
def test_each_analysis_prints_and_draws_a_sweep(command, scan, cli, tmp_path):
    done = cli(command, scan, "--plot", "figure.png")
    assert (done.status, "220" in done.out) == (0, True), done.err
    assert (tmp_path / "figure.png").stat().st_size > 10_000


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_results_save_as_netcdf(scan, tmp_path):
    data = fieldsim.run(_COLUMNS, set={"record.variables": "v_pyr"})
    results = [data, fieldsim.open_sweep(scan), fieldsim.dispersion(scan), fieldsim.spectrum(scan)]
    results += [f(data) for f in (fieldsim.spectrum, fieldsim.spectrogram, fieldsim.dispersion)]
    for number, result in enumerate(results):
        result.to_netcdf(tmp_path / f"{number}.nc")
        with xr.open_dataset(tmp_path / f"{number}.nc") as back:
            for name, array in result.data_vars.items():
                np.testing.assert_array_equal(back[name].values, array.values)


def test_a_path_may_hold_two_colons(cli):
    short = ["--set=time.duration=0.1 s", "--set=checkpoint.every=1 ms"]
    assert cli("run", RUNS / "tiny.toml", "-o", "a::b.zarr", *short).status == 0
    assert cli("run", RUNS / "tiny.toml", "-o", "a::b.zarr", "--resume").status == 0
    assert cli("spectrum", "a::b.zarr").status == 0


def test_stability_takes_vary_as_sweep_does_and_only_one_key(cli):
    column = {"model": "jansen-rit", "time": {"duration": "1 s"}}
    as_text = fieldsim.stability(column, vary="p=50:150 /s")
    assert fieldsim.stability(column, vary={"p": "50:150:10 /s"}) == as_text
    done = cli("stability", RUNS / "tiny.toml", "--vary", "v=1:2 m/s", "--vary", "xi=0:1 ms")
    assert (done.status, "one parameter" in done.err) == (2, True)


def test_an_option_that_is_given_twice_is_reported(cli):
    assert "--backend is given 2 times" in cli("run", "--backend=cpu", "--backend=numpy").err


@pytest.mark.parametrize(
    ("changes", "options", "said"),
    [
        ({"input.p_ei.hold": "1 ms"}, {}, "has no sd"),
        ({}, {"backend": "cpu", "steps_per_launch": 2}, "do nothing on the cpu"),
        ({}, {"backend": "numpy", "threads": 2}, "does nothing on the numpy"),
    ],
)
def test_what_has_no_effect_is_reported(changes, options, said):
    with pytest.warns(FieldsimWarning, match=said):
        fieldsim.run(noisy(), set=changes, **options)


def test_the_memory_check_heeds_ulimit():
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))

    command = [*FIELDSIM, "run", RUNS / "alpha.toml", "-o", "unused.zarr"]
    command.append("--set=grid.shape=[8192,8192]")
    done = subprocess.run(command, preexec_fn=limit, capture_output=True, text=True, check=False)
    assert (done.returncode, "is available" in done.stderr) == (2, True), done.stderr


def test_a_function_that_the_kernels_lack_is_refused_by_name(tmp_path):
    body = """
        import sympy
        u = m.variable("u", "1")
        m.first_order(u, tau=m.parameter("tau", "ms", default=10), drive=sympy.erf(u))
    """
    with pytest.raises(BadInput, match="erf cannot be used"):
        frames({"model": model_file(tmp_path, body), "time": {"duration": "4 ms"}})
