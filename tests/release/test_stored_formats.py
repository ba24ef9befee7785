"""Files as each format wrote them. Every later release must open them whole: never remake them."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fieldsim
from tests.support import assert_close, frames

FORMAT_1 = Path(__file__).with_name("format-1")


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "old")


def test_a_store_opens_whole(old):
    main, sheet = (fieldsim.open_store(old / "run.zarr", group) for group in (None, "sheet"))
    assert (main.attrs["fieldsim_format"], main.attrs["finished"]) == (1, True)
    assert (main.phi_e.attrs["units"], sheet.V_e.attrs["units"]) == ("1/s", "mV")
    np.testing.assert_allclose(main.time, 0.01 * np.arange(1, 7))
    np.testing.assert_allclose(main.x, [0.025, 0.125, 0.225])
    np.testing.assert_allclose(main.nu_ee, 1.5 + 0.2 * main.time)
    exported = np.loadtxt(old / "run.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(main.phi_e.values.reshape(6, 6), exported[:, 1:7])
    assert sheet.V_e.shape == (2, 4, 6)
    assert xr.open_zarr(old / "run.zarr").phi_e.equals(main.phi_e)


def test_its_run_still_gives_its_frames(old):
    stored = fieldsim.open_store(old / "run.zarr")
    assert_close(stored, frames(stored.attrs["run"]), 1e-8)


def test_its_checkpoint_resumes_with_its_noise_and_its_delayed_past(old):
    run, longer = fieldsim.open_store(old / "run.zarr").attrs["run"], {"time.duration": "0.18 s"}
    resumed = fieldsim.run(run, old / "run.zarr", set=longer, resume=True)
    assert resumed.sizes["time"] == 18
    assert_close(frames(run, longer), resumed, 1e-8)


def test_a_sweep_opens_and_has_nothing_left_to_do(old):
    points = fieldsim.open_sweep(old / "sweep")
    assert points.gamma_i.values.tolist() == [45, 65]
    # Each rests at its equilibrium, as an independent solver has it.
    np.testing.assert_allclose(points.h_e.values[:, -1, 0, 0], [-65.1590, -62.8188], atol=1e-3)
    run = json.loads((old / "sweep" / "sweep.json").read_text())["first_run"]
    run["parameters"] = {k: v for k, v in run["parameters"].items() if "gamma_i" not in k}
    report = fieldsim.sweep(run, old / "sweep", vary={"gamma_i": "45,65 /s"}, dry_run=True)
    assert [each["status"] for each in report["points"]] == ["kept"] * 2


@pytest.mark.parametrize("method", ["kalman", "arma", "hfd", "combined", "discriminant"])
def test_a_classifier_gives_the_verdicts_that_it_gave(method, old):
    table = old / ("fit.csv" if method == "discriminant" else "track.csv")
    found = fieldsim.classify(table, old / f"{method}.json")
    then = json.loads((old / "verdicts.json").read_text())[method]
    assert found.label.values.tolist() == then["label"]
    assert set(then["label"]) >= {"awake", "deep"}
    np.testing.assert_allclose(found["index"], np.array(then["index"], float), atol=1e-9)


@pytest.mark.filterwarnings("ignore:published_class")
def test_a_fit_resumes_with_its_rows(old):
    before = (old / "fit.csv").read_bytes()
    fits = fieldsim.fit(old / "spectra.csv", old / "fit.csv", samples=200, resume=True)
    assert (old / "fit.csv").read_bytes() == before
    assert fits.X.count() == 6


@pytest.mark.filterwarnings("ignore:in a trial")
@pytest.mark.parametrize(
    ("name", "vary", "dimensions"),
    [
        ("ensemble", {"gamma_i": "55,65 /s"}, ("gamma_i", "time", "channel")),
        ("surface", {}, ("time", "vertex")),
    ],
)
def test_format_2_opens_and_resumes(name, vary, dimensions, tmp_path):
    store = shutil.copytree(FORMAT_1.with_name("format-2") / f"{name}.zarr", tmp_path / "old.zarr")
    stored = fieldsim.open_store(store)
    assert (stored.attrs["fieldsim_format"], stored.h_e.dims) == (2, dimensions)
    choices = {"set": {"time.duration": "20 ms"}, "vary": vary}
    resumed = fieldsim.run(stored.attrs["run"], store, resume=True, **choices)
    unbroken = fieldsim.run(stored.attrs["run"], **choices)
    np.testing.assert_allclose(resumed.h_e, unbroken.h_e, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:78% of the table")
def test_a_classifier_and_a_fit_of_format_2_still_serve(tmp_path):
    old = shutil.copytree(FORMAT_1.with_name("format-2"), tmp_path / "old")
    found = fieldsim.classify(old / "track.csv", old / "combined.json")
    then = json.loads((old / "verdicts.json").read_text())
    np.testing.assert_allclose(found["index"], np.array(then["index"], float), atol=1e-9)
    assert found["index"][-1] < 5
    before = (old / "fit.csv").read_bytes()
    choices = {"model": "jansen-rit", "parameter": "b=35:65 /s", "set": {"p": "600 /s"}}
    fieldsim.fit(old / "spectra.csv", old / "fit.csv", **choices, samples=2000, resume=True)
    assert (old / "fit.csv").read_bytes() == before
    run = fieldsim.init(tmp_path / "run.toml", fit=old / "fit.csv")
    assert tomllib.loads(run.read_text())["parameters"]["b"].startswith(("44.", "45."))
