"""NFTsim's files: against its own output, and against closed forms where there is none."""

import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fieldsim
from fieldsim.errors import FieldsimWarning
from fieldsim.runfile.nftsim.conf import parse
from fieldsim.runfile.resolve import load_run
from tests.support import REFERENCE, ROOT, assert_same_bits, frames, plan

CASES = sorted((REFERENCE / "nftsim").glob("*.conf"))
PAIR = (REFERENCE / "nftsim" / "point_pair.conf").read_text()
FASTER = {"time.step": "0.00006103515625 s"}


def small(
    folder,
    stimulus="Const - Mean: 2",
    coupling="Map - nu: 1e-3",
    propagator="Map -",
    nodes=1,
    time=3,
):
    """A stimulus that reaches a linear population through one dendrite."""
    (path := folder / "small.conf").write_text(f"""
        Time: {time} Deltat: 0.000244140625 Nodes: {nodes}
        Connection matrix: From: 1 2 To 1: 0 0 To 2: 1 0
        Population 1: Length: 0.5 Stimulus: {stimulus}
        Population 2: Length: 0.5 Q: 1 Firing: Function: Quadratic a: 2e4 b: 300 c: 1
        Dendrite 1: alpha: 20 beta: 80
        Propagator 1: {propagator} Coupling 1: {coupling}
        Output: Node: All Interval: 0.015625 Population: 2 1 Dendrite: Propagator: 1 Coupling: 1
    """)
    return path


@pytest.mark.filterwarnings("ignore:.*the grid is no square")
@pytest.mark.parametrize("conf", CASES, ids=lambda path: path.stem)
def test_the_output_is_nftsims(conf, tmp_path):
    fieldsim.run(conf, tmp_path / "out.zarr")
    written = fieldsim.export(tmp_path / "out.zarr", tmp_path / "out.output").read_text()
    head, _, table = written.partition(f"\n{'=' * 45}\n\n")
    names, nodes, *rows = table.splitlines()
    titles, *expected = conf.with_suffix(".csv").read_text().splitlines()
    assert head == conf.read_text() and names.split()[0] == "Time"
    columns = zip(names.split()[1:], nodes.split(), strict=True)
    assert list(map("@".join, columns)) == titles.split(",")[1:]
    expected = np.loadtxt(expected, delimiter=",")
    assert (np.abs(np.loadtxt(rows) - expected) <= 1e-3 * np.ptp(expected, axis=0)).all()


def _arctangents(t):
    return np.arctan((t - 0.8) / 0.2) - np.arctan((t - 2.1) / 0.2)


@pytest.mark.parametrize(
    ("coupling", "nu", "first"),
    [
        (
            "Ramp - nu: 1e-3 3e-3 0 timepoints: 0.5 1 2",
            lambda t: np.interp(t, [0.5, 1, 2], [1e-3, 3e-3, 0]),
            1e-3,
        ),
        (
            "DiffArctan - nu_min: 1e-3 nu_max: 2e-3 delta: 0.2 t_half_up: 0.8 t_half_down: 2.1",
            lambda t: (
                1e-3
                + 1e-3 * (_arctangents(t) - _arctangents(0)) / (_arctangents(1) - _arctangents(0))
            ),
            0,
        ),
    ],
    ids=["Ramp", "DiffArctan"],
)
def test_couplings_that_vary_and_a_delayed_stimulus(coupling, nu, first, tmp_path):
    stimulus = "Superimpose: 2 Stimulus: Const - Mean: 2 Stimulus: Sine - Amplitude: 1 Frequency: 3"
    found = frames(small(tmp_path, stimulus, coupling, "Map - Tau: 0.25"))

    def slopes(t, state):
        arriving = 2 + np.sin(6 * np.pi * max(t - 0.25, 0))
        return state[1], 1600 * (nu(t) * arriving - state[0]) - 100 * state[1]

    V = solve_ivp(slopes, (0, 3), [2 * first, 0], t_eval=found.time, rtol=1e-9, atol=1e-12).y[0]
    np.testing.assert_allclose(found.V_2[:, 0, 0], V, atol=1e-4 * np.ptp(V))
    np.testing.assert_allclose(found.Q_2[:, 0, 0], 2e4 * V**2 + 300 * V + 1, rtol=1e-4)


def test_a_delayed_wave_with_lists_by_node(tmp_path):
    """The source is level, so until its delay has passed the wave sees only the past."""
    delays, nus = [0.125, 0.25, 0.375, 0.5], [1e-3, 2e-3, 3e-3, 4e-3]
    (path := tmp_path / "lists.conf").write_text(f"""
        Time: 2 Deltat: 0.000244140625 Nodes: 4
        Connection matrix: From: 1 To 1: 1
        Population 1: Length: 0.5 Q: 3 Firing: Function: Linear a: 0 b: 5
        Dendrite 1: alpha: 20 beta: 80
        Propagator 1: Wave - Tau: {" ".join(map(str, delays))} Range: 0.6 gamma: 30
        Coupling 1: Map - nu: {" ".join(map(str, nus))}
        Output: Interval: 0.015625 Population: Dendrite: 1 Propagator: 1 Coupling:
    """)
    found = frames(path)
    since = np.maximum(found.time.values[:, None] - delays, 0)
    mean = (5 - 2 * (1 + 30 * since) * np.exp(-30 * since)).mean(axis=1)
    np.testing.assert_allclose(found.phi_1.mean(["y", "x"]), mean, atol=2e-3)
    np.testing.assert_allclose(found.psp_1[-1].values.ravel(), 5 * np.array(nus), rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "nodes", "density"),
    [
        ("White - Mean: 2 ASD: 0.01", 1, 1e-4 * 2 * np.pi),
        ("White - Mean: 2 ASD: 1e-4", 16, 1e-8 * (2 * np.pi) ** 3 / 0.125**2),
        ("WhiteCoherent - Mean: 2 StdDev: 3", 16, 9 * 0.000244140625),
    ],
)
def test_white_noise_has_nftsims_normalisation(kind, nodes, density, tmp_path):
    path, changes = small(tmp_path, kind, nodes=nodes, time=200), {"record.every": "0.00390625 s"}
    changes["record.variables"] = "V_2"
    found = frames(path, changes).V_2
    assert found.var() == pytest.approx(density * 1e-6 * 1600 / 200, rel=0.08)
    assert (found.std(["y", "x"]).max() < 1e-5 * found.std()) == (
        "White -" not in kind or nodes == 1
    )
    predicted = fieldsim.predicted_spectrum(path, set=changes).power.sel(frequency=slice(1, 10))
    omega = 2 * np.pi * predicted.frequency
    exact = 2 * density * 1e-6 / ((1 + (omega / 20) ** 2) * (1 + (omega / 80) ** 2))
    np.testing.assert_allclose(predicted, exact, rtol=0.01)


def test_a_file_of_stimuli_alone(tmp_path):
    (path := tmp_path / "alone.conf").write_text("""
        Time: 0.5 Deltat: 0.0001 Nodes: 4 Connection matrix: From: 1 To 1: 0
        Population 1: Length: 0.5 Stimulus: Superimpose: 2
        Stimulus: White - Onset: 0.1 Duration: 0.2 Node: 2 Mean: 7 StdDev: 0
        Stimulus: PAS - Onset: 0.2 Node: 3 ISI: -0.1 N20 width: 0.04 N20 height: 1
            P25 width: 0.04 P25 height: 2 TMS width: 0.02 TMS height: 5
        Output: Node: 2 3 1 Interval: 0.01 Population: 1 Dendrite: Propagator: Coupling:
    """)
    found = frames(path).Q_1.sel(time=[0.05, 0.13, 0.22, 0.26, 0.35], method="nearest")
    expected = [[0, 7, 7, 7, 0], [0, 5, -1, 2, 0], [0] * 5]
    np.testing.assert_allclose(found.T, expected, atol=1e-4)


def test_alike_dendrites_and_waves_are_merged():
    made = plan(ROOT / "benchmarks" / "corticothalamic.conf")
    assert len(made.system.wave_equations) == 2 and len(made.system.equations) == 5


@pytest.mark.long
def test_other_commands_take_it(cli, tmp_path):
    Path("pair.CONF").write_bytes(
        PAIR.replace(" ", "\t\xa0").replace("\n", "\r\n").encode("utf-8-sig")
    )
    alone = frames(CASES[2], FASTER)
    assert_same_bits(alone, frames("pair.CONF", FASTER))
    members = fieldsim.run("pair.CONF", set=FASTER, vary={"alpha_1": "60,70 /s"})
    np.testing.assert_allclose(members.Q_1[1], alone.Q_1, rtol=1e-12)
    quick = frames("pair.CONF", {"time.step": "auto", "time.precision": "float32"})
    np.testing.assert_allclose(quick.Q_1, alone.Q_1, atol=0.02 * np.ptp(alone.Q_1.values))
    assert cli("stability", "pair.CONF").status == 0


def test_a_converted_file_gives_the_same_bits(cli, tmp_path):
    stimulus = "PulseSine - Node: 2 Amplitude: 3 Width: 0.1"
    path = small(
        tmp_path, stimulus, "Map - nu: 1e-3 2e-3 0 0", "Wave - Range: 0.6 gamma: 9", 4, 0.25
    )
    assert cli("convert", path, "-o", "own/run.toml").status == 0
    assert_same_bits(frames(path), frames("own/run.toml"))
    assert cli("convert", path, "-o", "own/run.toml").status == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha: 70 ", "", 'line 17: expected "alpha:", but found "beta:"'),
        ("Harmonic -", "Harmonik -", 'line 37: a propagator cannot be "Harmonik"'),
        ("nu: 0.0002", "nu: 1 2", 'line 40: "nu:" has 2 numbers, and needs 1'),
        ("Map - nu: 0.0011", "Matrix - nu: 1", "line 42: a Matrix coupling"),
        ("Tau: 0.00390625", "Tua: 0.1", "Tua"),
        ("4.phi", "4.psi", 'no "psi"'),
    ],
)
def test_a_mistake_is_reported_with_its_line(old, new, message):
    with pytest.raises(fieldsim.BadInput, match=message):
        parse(PAIR.replace(old, new))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"stimulus": "PulseRect - Amplitude: 1 Width: 0.001"}, "a step wider"),
        ({"propagator": "Map - Tau: 0.0006"}, "cuts short"),
        ({"propagator": "WaveLegacy - Range: 0.6 gamma: 9", "nodes": 4}, "five points"),
    ],
)
def test_a_quirk_that_shows_is_named(parts, message, tmp_path):
    with pytest.warns(FieldsimWarning, match=message):
        load_run(small(tmp_path, **parts))


def test_a_damaged_file_is_read_or_refused(tmp_path):
    draw, refused = random.Random(0), 0
    junk = ["", "0", "-1", "1e308", "1e-320", "nan", ":", "9" * 400, "Output:", "\0", "0.5", "1e9"]
    for _ in range(300):
        words = re.sub(r"Deltat: \S+", "Deltat: 0.0005", draw.choice(CASES).read_text()).split(" ")
        words[draw.randrange(len(words))] = draw.choice(junk + words[:12])
        (tmp_path / "damaged.conf").write_text(" ".join(words))
        try:
            with warnings.catch_warnings(action="ignore", category=FieldsimWarning):
                load_run(tmp_path / "damaged.conf")
        except fieldsim.BadInput:
            refused += 1
    assert 50 < refused < 280
