"""Surfaces: against the sphere's analytic modes, the grid, and MNE."""

import numpy as np
import pytest
from scipy.special import eval_legendre

import fieldsim
from fieldsim.geometry.mesh import Mesh
from fieldsim.runfile.resolve import load_run
from tests.support import RUNS, assert_close, assert_same_bits, frames, model_file, orders

nibabel = pytest.importorskip("nibabel", reason="surfaces need the extra cortex")

WAVE = """
    u = m.variable("u", "1", initial=0)
    rate, v = m.parameter("rate", "1/s", default=5), m.parameter("v", "m/s", default=2)
    m.wave(u, rate=rate, speed=v, source=m.input("p", "1"))
"""
BUSY = """
    tau, reach = m.parameter("tau", "ms", default=8), m.parameter("reach", "mm", default=6)
    v, lag = m.parameter("v", "m/s", default=6), m.parameter("lag", "ms", default=3)
    u, w = m.variable("u", "1", initial=0), m.variable("w", "1", initial=0)
    p, q = m.input("p", "1"), m.input("q", "1")
    m.first_order(u, tau=tau, drive=neighbour_mean(u) / 2 - u - delayed(w, lag) + p FILTERS)
    m.wave(w, rate=1 / tau, speed=v, source=tanh(u) + q)
    m.expression("seen", "1", reach**2 * laplacian(w))
"""
FILTERS = (
    "+ gaussian_mean(tanh(w), reach) + neighbour_mean(u * w) + reach**2 * laplacian(u * w) / 9"
)


def sphere(subdivisions):
    return {"mesh": "sphere", "radius": "100 mm", "subdivisions": subdivisions}


def busy(folder, scheme="multirate", filters=""):
    spot = {"centre": [0, 0, "100 mm"], "radius": "40 mm"}
    pulse = {"kind": "pulse", "amplitude": 2, "width": "3 ms", "sites": [5, 641]}
    bump = {"variable": "u", "amplitude": 1, "centre": ["100 mm", 0, 0], "width": "30 mm"}
    return {
        "model": model_file(folder, BUSY.replace("FILTERS", filters)),
        "seed": 4,
        "surface": sphere(4),
        "parameters": {"tau": {"map": "disc", "inside": "12 ms", **spot}},
        "time": {
            "duration": "12 ms",
            "scheme": scheme,
            "step": "1 ms" if scheme == "multirate" else "0.5 ms",
        },
        "input": {
            "p": {"sd": 1, "hold": "2 ms", "cutoff_wavelength": "60 mm", "stimulus": [pulse]},
            "q": {"sd": 1, "cutoff_frequency": "80 Hz"},
        },
        "initial": {"bump": [bump]},
        "record": {"variables": ["u", "w", "seen"]},
    }


def saved(path, points, triangles):
    """`points` are in mm."""
    if path.suffix != ".gii":
        nibabel.freesurfer.write_geometry(path, points, triangles, create_stamp="a test")
        return str(path)
    arrays = (points.astype(np.float32), "pointset"), (triangles.astype(np.int32), "triangle")
    darrays = [nibabel.gifti.GiftiDataArray(*each) for each in arrays]
    nibabel.save(nibabel.GiftiImage(darrays=darrays), path)
    return str(path)


def flat(rows, columns):
    index = np.arange(rows * columns).reshape(rows, columns)
    a, b, c, d = (
        each.ravel() for each in (index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1])
    )
    y, x = np.indices((rows, columns)).reshape(2, -1)
    return np.c_[x, y, 0.0 * x], np.r_[np.c_[a, b, c], np.c_[a, c, d]]


def test_the_eigenvalues_of_a_sphere_converge():
    exact = np.repeat([200, 600, 1200], [3, 5, 7])
    errors = [np.abs(Mesh.sphere(0.1, n).lowest_modes(16)[0][1:] - exact).max() for n in (2, 3, 4)]
    assert orders(errors) == pytest.approx(2, abs=0.1)


def test_distances_on_a_sphere():
    mesh = Mesh.sphere(1, 4)
    arcs = np.arccos((mesh.points @ mesh.points[100]).clip(-1, 1))
    np.testing.assert_allclose(mesh.distances_from(100), arcs, rtol=0.015, atol=1e-7)


@pytest.mark.parametrize("scheme", ["central", "multirate"])
def test_a_wave_on_a_sphere_converges(scheme, tmp_path):
    errors, omega = [], 2 * np.sqrt(1200)
    for n in (3, 4, 5):
        shape = eval_legendre(3, Mesh.sphere(1, n).points[:, 2])
        run = {"model": model_file(tmp_path, WAVE), "surface": sphere(n)}
        run["time"] = {"duration": "60 ms", "step": f"{8 / 2**n} ms", "scheme": scheme}
        found = frames(run | {"initial": {"values": {"u": shape}}}).u
        t = found.time.values[:, None]
        exact = np.exp(-5 * t) * (np.cos(omega * t) + 5 / omega * np.sin(omega * t)) * shape
        errors.append(np.abs(found.values - exact).max())
    assert orders(errors) == pytest.approx(2, abs=0.15)


@pytest.mark.filterwarnings("ignore:in a trial")
@pytest.mark.parametrize("name", ["flat.gii", "lh.flat"])
def test_a_flat_mesh_is_the_grid_with_its_edges_mirrored(name, tmp_path, backend):
    start = np.random.default_rng(0).normal(size=(20, 33))
    wide = np.pad(start, [(0, 18), (0, 31)], mode="reflect")
    run = {"model": model_file(tmp_path, WAVE), "time": {"duration": "4 ms", "step": "0.1 ms"}}
    run["time"]["precision"] = "float64"
    grid = {"grid": {"shape": [38, 64], "spacing": "1 mm"}, "initial": {"values": {"u": wide}}}
    mesh = {"surface": {"mesh": saved(tmp_path / name, *flat(20, 33))}}
    mesh["initial"] = {"values": {"u": start.ravel()}}
    on_mesh = frames(run | mesh, backend=backend).u.values[0].reshape(20, 33)
    # Only the corners differ, whose areas are a third or a sixth of a cell, and not a quarter.
    on_grid = frames(run | grid).u.values[0]
    np.testing.assert_allclose(on_mesh[:, 12:21], on_grid[:20, 12:21], atol=1e-9)


@pytest.mark.filterwarnings("ignore:in a trial", "ignore:.*stable but coarse")
@pytest.mark.parametrize(
    ("scheme", "filters"), [("central", FILTERS), ("multirate", "")], ids=["filters", "multirate"]
)
@pytest.mark.long
def test_all_back_ends_agree_on_all_features(scheme, filters, backend, tmp_path):
    run = busy(tmp_path, scheme, filters)
    found, cpu = frames(run, backend=backend), frames(run, threads=3, depth=2)
    assert found.u.dims == ("time", "vertex")
    if backend == "numpy":
        assert_close(cpu.expand_dims("y"), found.expand_dims("y"), 1e-5)
    else:
        assert_same_bits(cpu, found)
    members = fieldsim.run(run, vary={"seed": "3:4"}, backend=backend)
    np.testing.assert_array_equal(members.u[1], found.u)


@pytest.mark.filterwarnings("ignore:in a trial")
def test_weights_sites_and_resuming(tmp_path):
    run, weights = busy(tmp_path), np.random.default_rng(1).normal(size=(3, 2562))
    run["record"] |= {"sums": {"weights": weights}, "some": {"sites": [2561, 7]}}
    whole, store = frames(run), tmp_path / "out.zarr"
    fieldsim.run(run, store, set={"time.duration": "6 ms"})
    stored = fieldsim.open_store(store).attrs["run"]
    resumed = fieldsim.run(stored, store, set={"time.duration": "12 ms"}, resume=True)
    assert_same_bits(whole, resumed.load())
    sums = fieldsim.open_store(store, "sums").load()
    assert_same_bits(frames(run, group="sums"), sums)
    np.testing.assert_allclose(sums.u, whole.u.values @ weights.T, rtol=1e-6)
    np.testing.assert_array_equal(fieldsim.open_store(store, "some").u, whole.u[:, [2561, 7]])


@pytest.mark.parametrize("subdivisions", [3, 4])
@pytest.mark.parametrize(
    ("noise", "density"),
    [
        ({"sd": 1, "hold": "2 ms", "cutoff_wavelength": "40 mm"}, 0.04**2 * np.log(2) / np.pi),
        ({"density": "1e-6 s m^2"}, 1e-6 / 0.002),
    ],
)
def test_long_waves_of_noise_have_the_power_of_the_continuum(
    noise, density, subdivisions, tmp_path
):
    body = """
        u, p = m.variable("u", "1", initial=0), m.input("p", "1")
        m.first_order(u, tau=m.parameter("tau", "ms", default=2), drive=p)
    """
    mesh = Mesh.sphere(0.1, subdivisions)
    run = {"model": model_file(tmp_path, body), "surface": sphere(subdivisions)}
    run |= {"time": {"duration": "2 s", "step": "2 ms"}, "input": {"p": noise}}
    planes = np.diff(frames(run).u.values, axis=0)
    amplitudes = (planes * mesh.areas) @ mesh.lowest_modes(9)[1]
    assert amplitudes.var() == pytest.approx(density, rel=0.06)


def test_a_gaussian_mean_damps_each_mode_as_diffusion_does():
    mesh = Mesh.sphere(0.1, 4)
    curvatures, shapes = mesh.lowest_modes(25)
    exact = shapes * np.exp(-curvatures * 0.015**2 / 2)
    np.testing.assert_allclose(mesh.blur(0.015) @ shapes, exact, atol=1e-3 * np.ptp(exact))


def test_dispersion_theory_and_pictures(tmp_path, cli):
    shape = eval_legendre(3, Mesh.sphere(1, 3).points[:, 2])
    run = {"model": model_file(tmp_path, WAVE), "surface": sphere(3), "time": {"duration": "4 s"}}
    run |= {"initial": {"values": {"u": shape}}, "parameters": {"rate": "0.5 /s"}}
    fieldsim.run(run, "out.zarr", set={"time.step": "0.25 ms"})
    peak = fieldsim.dispersion("out.zarr", theory=True).attrs
    assert peak["frequency_hz"] == pytest.approx(2 * 1200**0.5 / (2 * np.pi), abs=0.25)
    assert peak["mode_wavelength_m"] == pytest.approx(2 * np.pi / 1200**0.5, rel=0.01)
    curves = fieldsim.stability(run)["equilibria"][0]["eigenvalues"]
    assert min(k for k in curves["wavenumber_per_m"] if k) >= 199**0.5
    assert cli("dispersion", "out.zarr", "--plot", "a.png").status == 0
    assert (
        cli("frames", "out.zarr", "--plot", "b.png", "--movie", "c.gif", "--count", 2).status == 0
    )


def test_atlas_labels_and_vertex_files(tmp_path):
    points, triangles = flat(6, 5)
    colours = np.array([[9, 0, 0, 0], [0, 9, 0, 0]])
    nibabel.freesurfer.write_annot(tmp_path / "a.annot", np.arange(30) % 2, colours, ["a", "Motor"])
    nibabel.freesurfer.write_morph_data(tmp_path / "lh.thick", np.arange(30.0))
    run = {"model": model_file(tmp_path, WAVE), "time": {"duration": "2 ms", "step": "0.1 ms"}}
    run |= {"surface": {"mesh": saved(tmp_path / "m.gii", points, triangles)}}
    run |= {"record": {"variables": "p"}}
    atlas = {"map": "labels", "path": str(tmp_path / "a.annot"), "labels": "motor", "inside": 3}
    file = {"map": "file", "path": str(tmp_path / "lh.thick"), "unit": "1"}
    for mean, expected in ((atlas, np.arange(30) % 2 * 3), (file, np.arange(30))):
        found = frames(run, {"input.p.mean": mean, "parameters.v": "0.1 m/s"})
        np.testing.assert_array_equal(found.p[0], expected)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda p, t: (p / 1e4, t), "metres"),
        (lambda p, t: (p, np.r_[t, [[0, 1, 2]]]), "no area"),
        (lambda p, t: (np.r_[p, [[9, 9, 9]]], t), "vertex 30 is in no triangle"),
        (lambda p, t: (np.r_[p, [[9, 9, 9]]], np.r_[t, [[0, 6, 30]]]), "no manifold"),
        (lambda p, t: (p, t + 1), "outside 0 to 29"),
    ],
)
def test_a_bad_mesh_is_named(damage, message, tmp_path):
    mesh = saved(tmp_path / "bad.gii", *damage(*flat(6, 5)))
    with pytest.raises(fieldsim.BadInput, match=message):
        load_run({"model": "liley", "surface": {"mesh": mesh}, "time": {"duration": "1 s"}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid.shape": [4, 4]}, "both"),
        ({"record.tile": 2}, "for a grid"),
        ({"record.weights": np.ones((2, 5))}, "2562 weights"),
        ({"record.montage": "standard_1021"}, "no montage"),
        ({"initial.bump.0.centre": [0, 0]}, "x, y and z"),
        ({"parameters.tau": np.ones(5)}, "2562 vertices"),
    ],
)
def test_what_cannot_work_is_refused(changes, message, tmp_path):
    with pytest.raises(fieldsim.BadInput, match=message):
        load_run(busy(tmp_path), changes)


@pytest.mark.filterwarnings("ignore:in a trial")
def test_the_scalp_is_what_mne_makes_of_the_same_dipoles(tmp_path, cli):
    mne = pytest.importorskip("mne")
    mesh = Mesh.sphere(0.05, 2)
    with mne.use_log_level("error"):
        montage = mne.channels.make_standard_montage("biosemi16")
        info = mne.create_info(montage.ch_names, 500, "eeg").set_montage(montage)
        sources = mne.setup_volume_source_space(pos={"rr": mesh.points, "nn": mesh.normals})
        turned = mne.Transform("mri", "head", mne.transforms.rotation(x=0.4, z=1))
        head = mne.make_sphere_model((0, 0, 0), 0.095)
        forward = mne.make_forward_solution(info, turned, sources, head, meg=False)
        mne.write_forward_solution("head-fwd.fif", forward)
    scalp = {"forward": "head-fwd.fif", "dipole_density": "2 nA m/mm^2", "reference": "cz"}
    run = {"model": model_file(tmp_path, WAVE), "record": {"variables": "u", "scalp": scalp}}
    run |= {"surface": sphere(2) | {"radius": "50 mm"}, "time": {"duration": "2.5 s"}}
    run["input"] = {"p": {"sd": 1, "cutoff_frequency": "40 Hz"}}
    u = fieldsim.run(run, "out.zarr").u.values
    with mne.use_log_level("error"):
        moments = mne.VolSourceEstimate((u * mesh.areas * 2e-3).T, [np.arange(162)], 0, 0.002)
        fixed = mne.convert_forward_solution(forward, force_fixed=True)
        expected = mne.apply_forward(fixed, moments, info).set_eeg_reference(["Cz"]).data
        assert cli("export", "out.zarr", "--group", "scalp", "-o", "eeg_raw.fif").status == 0
        raw = mne.io.read_raw("eeg_raw.fif")
        np.testing.assert_allclose(raw.get_data(), expected, atol=1e-5 * np.ptp(expected))
    assert raw.ch_names == info.ch_names
    np.testing.assert_allclose(raw.info["chs"][3]["loc"][:3], info["chs"][3]["loc"][:3], atol=1e-7)
    channel = fieldsim.read_recording("out.zarr", channel="Fp2")
    np.testing.assert_allclose(channel.values, 1e6 * raw.get_data("Fp2")[0], rtol=1e-5)
    assert cli("frames", "out.zarr", "--group", "scalp", "--plot", "scalp.png").status == 0
    with pytest.raises(fieldsim.BadInput, match="another mesh"):
        fieldsim.run(run, set={"surface.radius": "60 mm"})


@pytest.mark.long
def test_the_shipped_cortex(tmp_path):
    pytest.importorskip("nilearn")
    mesh = load_run(RUNS / "cortex.toml").geometry.mesh
    left = Mesh(mesh.points[:10242], mesh.triangles[:20480])
    assert left.areas.sum() == pytest.approx(0.06666, rel=1e-4)
    lowest = [229.1, 441.6, 503.4, 779.5, 966.8, 1078.0]
    assert left.lowest_modes(7)[0][1:] == pytest.approx(lowest, abs=0.06)
    for gamma, peak in ((65, 12.2), (35, 6.0)):
        changes = {"gamma_i": f"{gamma} /s", "time.duration": "6 s", "record.every": "1 s"}
        fieldsim.run(RUNS / "cortex.toml", tmp_path / "out.zarr", set=changes, overwrite=True)
        found = fieldsim.spectrum(tmp_path / "out.zarr", group="scalp", skip="2 s", window="2 s")
        assert found.power.idxmax("frequency").item() == pytest.approx(peak, abs=0.5)
