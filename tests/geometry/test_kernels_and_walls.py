"""Gaussian means against an FFT, and walls against the mirrored sheet."""

import numpy as np
import pytest

import fieldsim
from fieldsim.equations import Model, delayed, gaussian_mean, laplacian, neighbour_mean, tanh
from tests.support import assert_close, assert_same_bits, frames, noisy

BOUNDARIES = ["periodic", "reflecting", ["reflecting", "periodic"], ["periodic", "reflecting"]]


def mirrored(field, boundary):
    for axis, kind in enumerate(np.broadcast_to(boundary, 2)):
        if kind == "reflecting":
            field = np.concatenate([field, np.flip(field, axis)], axis)
    return field


def by_fft(field, width):
    y, x = (np.fft.fftfreq(n, 1 / n) for n in field.shape)
    weights = np.exp(-(y[:, None] ** 2 + x**2) / (2 * width**2))
    return np.fft.ifft2(np.fft.fft2(field) * np.fft.fft2(weights / weights.sum())).real


def still_model():
    m = Model("still")
    tau, width = m.parameter("tau", "s", default=1), m.parameter("width", "mm")
    u = m.variable("u", "1")
    m.first_order(u, tau=tau, drive=0)
    m.expression("mean", "1", gaussian_mean(u**3, width))
    m.expression("curvature", "1/mm^2", laplacian(u**3))
    m.expression("neighbours", "1", neighbour_mean(u**3))
    return m


@pytest.mark.parametrize("boundary", BOUNDARIES, ids=str)
def test_operators_of_an_expression(backend, boundary):
    random = np.random.default_rng(1)
    for shape, width in [((37, 70), 0.3), ((37, 70), 2.5), ((9, 20), 40), ((1, 150), 6)]:
        start = random.normal(size=shape)
        run = {
            "model": still_model(),
            "parameters": {"width": f"{width} mm"},
            "grid": {"shape": list(shape), "spacing": "1 mm", "boundary": boundary},
            "time": {"duration": "2 ms", "step": "2 ms"},
            "initial": {"values": {"u": start}},
            "record": {"variables": ["mean", "curvature", "neighbours"]},
        }
        cubes, found = mirrored(start**3, boundary), frames(run, backend=backend)
        around = sum(np.roll(cubes, shift, axis) for shift in (1, -1) for axis in (0, 1))
        exact = {"mean": by_fft(cubes, width), "curvature": around - 4 * cubes}
        for name, values in (exact | {"neighbours": around / 4}).items():
            values = values[: shape[0], : shape[1]]
            np.testing.assert_allclose(found[name][-1], values, atol=1e-4 * np.ptp(values))


def hat_model():
    m = Model("hat")
    tau, lag = m.parameter("tau", "ms", default=10), m.parameter("lag", "ms", default=2)
    near, far = m.parameter("near", "mm", default=2), m.parameter("far", "mm", default=5)
    speed, gain = m.parameter("speed", "m/s", default=2), m.parameter("gain", "1", default=1.5)
    u, w, p = m.variable("u", "1"), m.variable("w", "1"), m.input("p", "1")
    firing = gain * tanh(u)
    lateral = gaussian_mean(firing, near) - gaussian_mean(delayed(firing, lag), far)
    m.first_order(u, tau=tau, drive=lateral - u - w / 4 + p + near**2 / 20 * laplacian(firing))
    m.wave(w, rate=1 / tau, speed=speed, source=gaussian_mean(u, near))
    return m


def hat_run(start, boundary="periodic", scheme="central"):
    return {
        "model": hat_model(),
        "grid": {"shape": list(start.shape), "spacing": "1 mm", "boundary": boundary},
        "time": {"duration": "8 ms", "scheme": scheme},
        "initial": {"values": {"u": start}},
        "record": {"variables": ["u", "w"]},
    }


START = np.random.default_rng(2).normal(size=(26, 37))


@pytest.mark.filterwarnings("ignore:in a trial", "ignore:.*stable but coarse")
@pytest.mark.parametrize(("scheme", "step"), [("central", 0.2), ("multirate", 1), ("euler", 0.1)])
@pytest.mark.long
def test_a_sheet_between_walls_is_a_corner_of_its_mirror_images(backend, scheme, step):
    changes = {"time.step": f"{step} ms"}
    for boundary in BOUNDARIES[1:]:
        walled = frames(hat_run(START, boundary, scheme), changes, backend)
        whole = frames(hat_run(mirrored(START, boundary), scheme=scheme), changes, "numpy")
        assert_close(whole.isel(y=slice(26), x=slice(37)), walled, 1e-5)


@pytest.mark.parametrize("scheme", ["central", "multirate"])
def test_threads_members_and_resuming_keep_the_bits(scheme, tmp_path):
    run, step = hat_run(np.tile(START, (3, 2)), "reflecting", scheme), {"time.step": "0.1 ms"}
    alone = frames(run, step)
    assert_same_bits(alone, frames(run, step, threads=3))
    members = fieldsim.run(run, set=step, vary={"gain": "1.2,1.5"})
    np.testing.assert_array_equal(members.u[1], alone.u)
    fieldsim.run(run, tmp_path / "out.zarr", set=step | {"time.duration": "4 ms"})
    assert_same_bits(alone, fieldsim.run(run, tmp_path / "out.zarr", set=step, resume=True).load())


@pytest.mark.parametrize("scheme", ["central", "multirate"])
def test_kernels_leave_the_schemes_second_order(scheme):
    run = hat_run(by_fft(START, 2), scheme=scheme)
    run["time"]["precision"], run["parameters"] = "float64", {"speed": "0.5 m/s"}
    ends = [frames(run, {"time.step": f"{step} us"}).u[-1].values for step in (200, 100, 50)]
    coarse, fine = np.abs(np.diff(ends, axis=0)).max(axis=(1, 2))
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_noise_is_the_same_at_a_wall_and_does_not_reach_the_other(backend):
    changes = {"grid.boundary": "reflecting", "time.duration": "0.4 s", "record.variables": "p_ee"}
    changes |= {"input.p_ee.cutoff_frequency": "400 Hz", "input.p_ee.cutoff_wavelength": "12 mm"}
    short = {"time.duration": "10 ms", "time.step": "50 us"}
    assert_close(frames(noisy(), changes | short), frames(noisy(), changes | short, backend), 1e-5)
    noise = frames(noisy(), changes | {"time.step": "50 us"}).p_ee.values
    assert noise[:, :, [0, -1]].std() == pytest.approx(1000, rel=0.06)
    pairs = [np.corrcoef(noise[:, :, 0].ravel(), noise[:, :, x].ravel())[0, 1] for x in (1, -1)]
    # Power that halves at k gives a correlation of exp(-(k r)² / 4 ln 2).
    neighbours = np.exp(-((2 * np.pi * 2 / 12) ** 2) / (4 * np.log(2)))
    assert pairs == pytest.approx([neighbours, 0], abs=0.04)


def test_theory_knows_a_kernel():
    m = Model("hat")
    tau, width = m.parameter("tau", "ms", default=10), m.parameter("width", "mm", default=1)
    u = m.variable("u", "1")
    hat = gaussian_mean(tanh(u), width) - gaussian_mean(tanh(u), 2 * width)
    m.first_order(u, tau=tau, drive=2 * hat - u)
    grid = {"shape": [64, 64], "spacing": "0.5 mm"}
    (found,) = fieldsim.stability({"model": m, "grid": grid, "time": {"duration": "1 s"}})[
        "equilibria"
    ]
    k2 = np.log(4) / 1.5
    assert found["wavenumber_per_m"] == pytest.approx(1000 * k2**0.5, rel=1e-3)
    assert found["growth_per_s"] == pytest.approx(
        100 * (2 * (np.exp(-k2 / 2) - np.exp(-2 * k2)) - 1), rel=1e-3
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"near": "-1 mm"}, "width"),
        ({"initial.values.u": np.zeros((3, 3))}, "shape"),
        ({"initial.values.u": START * np.nan}, "NaN"),
        ({"initial.values.z": 1}, '"z"'),
        ({"grid.boundary": "open"}, "reflecting"),
        ({"record.sites": [[26, 0]]}, "26"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(fieldsim.BadInput, match=message):
        fieldsim.run(hat_run(START), set=changes)
