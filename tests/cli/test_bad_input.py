import pytest

from tests.support import RUNS, files_of

TINY = RUNS / "tiny.toml"


def assert_refused(result, folder, *phrases):
    assert result.status == 2
    assert "Traceback" not in result.err
    for phrase in phrases:
        assert phrase in result.err
    assert not [each for each in folder.iterdir() if "zarr" in each.name]


@pytest.mark.parametrize(
    ("settings", "phrases"),
    [
        (["gama_i=50 /s"], ['tiny.toml: liley has no parameter "gama_i". Did you mean "gamma_i"?']),
        (["parameters.gama_i=50 /s"], ['Did you mean "gamma_i"?']),
        (["time.duraton=1 s"], ["time.duraton is not a known key", '"duration"']),
        (["tiem.duration=1 s"], ['Did you mean "time"?']),
        (["model=lilly"], ['Did you mean "liley"?']),
        (["preset=canonicl"], ['Did you mean "canonical"?']),
        (["input.p_e.sd=1 /s"], ['no input "p_e"']),
        (["parameters.p_ee=1 /s"], ["[input.p_ee]"]),
        (["record.variables=[he]"], ["record.variables", '"h_e"']),
        (["v=2"], ['v = "2 m/s"']),
        (["v=2 mV"], ["parameters.v", "cannot be converted to m/s"]),
        (["v"], ["KEY=VALUE"]),
        (["time.duration="], ["time.duration is missing"]),
        (["time.duration=-1 s"], ["greater than zero"]),
        (["time.duration=1 ms"], ["records nothing"]),
        (["time.scheme=rk4"], ["time.scheme", "central"]),
        (["grid.shape=[4,4,4]"], ["grid.shape", "two values"]),
        (["grid.shape=[0,8]"], ["grid.shape"]),
        (["grid.spacing=", "input.p_ee.sd=0"], ["grid.spacing is missing"]),
        (["seed=-1"], ["seed"]),
        (["tau_e=0"], ["divide by zero with tau_e = 0"]),
        (["h_eq_ie=-70 mV"], ["not finite with h_eq_ie = -70 mV, h_rest_e = -70 mV"]),
        (["input.p_ee.sd=-1 /s"], ["input.p_ee.sd is negative"]),
        (["input.p_ee.hold=1 ms"], ["both cutoff_frequency and hold"]),
        (["input.p_ee.cutoff_frequency="], ["needs a time scale"]),
        (["initial.state=equilibrum"], ['"equilibrium", "zero" or a fieldsim store']),
        (
            ["time.step=500 us", "grid.spacing=1 mm"],
            ["500 us is unstable for v = 2 m/s at 1 mm spacing", "Use at most 280 us"],
        ),
        (["record.tile=5"], ["record.tile = 5 does not divide the 64 x 64 grid", "4"]),
        (["time.step=300 us"], ["record.every = 2 ms is no multiple of the step", '"2.1 ms"']),
        (["record.h_e.every=1 s"], ["cannot name a recording"]),
        (["grid.shape=[1000000,1000000]"], ["grid.shape", "of memory"]),
        (["time.duration=100000 h", "record.tile=1"], ["the output needs", "record.tile"]),
    ],
)
def test_a_bad_setting(cli, tmp_path, settings, phrases):
    flags = [word for each in settings for word in ("--set", each)]
    assert_refused(cli("run", TINY, "-o", "out.zarr", *flags), tmp_path, *phrases)


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (b"#" * 1_000_001, "over 1 MB"),
        (b"", "model is missing"),
        (b'modle = "liley"', 'Did you mean "model"?'),
        (b'model = "liley"\n[parameters]\nv = 2 m/s\n', 'need quotes: v = "2 m/s"'),
        (b'model = "C:\\Users\\me.py"', "single quotes"),
        (b"a = " + b"[" * 100_000, "nested too deeply"),
        (b"a." * 400_000 + b"b = 1", "far too long"),
        (bytes(range(256)), "not valid TOML"),
    ],
    ids=range(8),
)
def test_a_bad_file(cli, tmp_path, content, phrase):
    (tmp_path / "run.toml").write_bytes(content)
    assert_refused(cli("run", "run.toml", "-o", "out.zarr"), tmp_path, "run.toml: ", phrase)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["run", "none.toml", "-o", "out.zarr"], "no such file"),
        (["run", ".", "-o", "out.zarr"], "cannot be read"),
        (["run", TINY], "-o OUT.zarr"),
        (["run", TINY, "-o", "out.zarr", "--backend", "cpy"], 'Did you mean "cpu"?'),
        (["run", TINY, "-o", "out.zarr", "--threads", "0"], "threads must be"),
        (["run", TINY, "-o", TINY / "out.zarr"], "cannot write to"),
        (["dispersion", "none.zarr"], "there is no store"),
        (["dispersion", TINY], "not a Zarr store"),
        (["dispersion", RUNS], "not a Zarr store"),
        (["models", "lily"], 'Did you mean "liley"?'),
    ],
)
def test_a_bad_command(cli, tmp_path, arguments, phrase):
    assert_refused(cli(*arguments), tmp_path, phrase)


def test_an_existing_output_is_kept(cli, tmp_path):
    short = ["run", TINY, "--set", "time.duration=20 ms", "-o"]
    assert cli(*short, "out.zarr").status == 0
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "zarr.json").write_text('{"zarr_format": 3, "attributes": {}}')
    (tmp_path / "paper.txt").write_text("years of work")
    before = files_of(tmp_path)
    for arguments, phrase in [
        (["out.zarr"], "--overwrite"),
        (["out.zarr", "--overwrite", "--set", "v=2"], "needs a unit"),
        (["out.zarr", "--overwrite", "--resume"], "one of them"),
        (["notes", "--overwrite"], "not a fieldsim store"),
        (["paper.txt", "--overwrite"], "not a fieldsim store"),
        ([".", "--overwrite"], "not a fieldsim store"),
    ]:
        result = cli(*short, *arguments)
        assert (result.status, phrase in result.err) == (2, True)
        assert files_of(tmp_path) == before

    (tmp_path / "out.zarr" / "figure.png").write_text("mine")
    assert "figure.png" in cli(*short, "out.zarr", "--overwrite").err
    (tmp_path / "out.zarr" / "figure.png").unlink()
    assert cli(*short, "out.zarr", "--overwrite", "--set", "seed=2").status == 0
    assert files_of(tmp_path) != before
    assert sorted(each.name for each in tmp_path.iterdir()) == ["notes", "out.zarr", "paper.txt"]
