import codecs
import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fieldsim import BadInput, FieldsimWarning
from fieldsim.description.tabulate import tabulate
from fieldsim.runfile.overrides import parse_settings
from fieldsim.runfile.resolve import load_run
from tests.support import REFERENCE, RUNS, noisy

TEXT = (RUNS / "alpha-euler.toml").read_text(encoding="utf-8").replace("50 us", "50 µs")
SAVED = {
    "bom": codecs.BOM_UTF8 + TEXT.encode(),
    "utf-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "cp1252": TEXT.encode("cp1252"),
    "upper case": TEXT.replace("µ", "u").upper().encode(),
    "curly quotes": TEXT.replace(' "', " “").replace('["', "[“").replace('"', "”").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_alike_however_it_was_saved(tmp_path, form):
    (tmp_path / "run.toml").write_bytes(SAVED[form])
    assert tabulate(load_run(tmp_path / "run.toml")) == tabulate(
        load_run(RUNS / "alpha-euler.toml")
    )


@pytest.mark.parametrize(
    "path", [*RUNS.glob("*.toml"), *REFERENCE.glob("*.toml")], ids=lambda p: p.name
)
def test_the_resolved_table_is_the_same_run_again(path):
    run = load_run(path)
    again = load_run(tabulate(run))
    assert tabulate(again) == tabulate(run)
    assert (again.parameters, again.inputs, again.bumps) == (run.parameters, run.inputs, run.bumps)


def test_a_member_outranks_its_group_wherever_it_stands():
    table = noisy() | {"parameters": {"gamma_ie": "50 /s", "gamma_i": "40 /s"}}
    parameters = load_run(table).parameters
    assert (parameters["gamma_ie"], parameters["gamma_ii"], parameters["gamma_ee"]) == (50, 40, 300)


def test_settings_outrank_the_file():
    table = noisy() | {"parameters": {"gamma_ie": "50 /s"}}
    settings_ = [
        "gamma_i=30 /s",
        "Gamma_ie = 0.4 mV",
        "grid.shape=[64,32]",
        "seed=7",
        "p_ee=4000 /s",
        "input.p_ee.cutoff_frequency=",
        "input.p_ee.hold=1 ms",
        "record.variables=[h_i, S_e]",
        "initial.bump.0.amplitude=-1 mV",
        "time.scheme=euler",
    ]
    run = load_run(table, parse_settings(settings_))
    assert [run.parameters[n] for n in ("gamma_ie", "gamma_ii", "Gamma_ie")] == [30, 30, 0.4]
    assert (run.geometry.rows, run.geometry.columns, run.seed, run.time.scheme) == (
        64,
        32,
        7,
        "euler",
    )
    assert (run.inputs["p_ee"].mean, run.inputs["p_ee"].noise.hold) == (4000, 1e-3)
    assert (run.recordings[0].variables, run.bumps[0].amplitude) == (("h_i", "S_e"), -1)
    assert table["parameters"] == {"gamma_ie": "50 /s"}


def test_an_input_that_is_not_mentioned_is_its_presets_mean():
    inputs = load_run({"model": "liley", "time": {"duration": "1 s"}}).inputs
    assert [(each.mean, each.noise) for each in inputs.values()] == [(5000, None)] + [(0, None)] * 3


def test_an_implausible_value_gets_a_warning():
    with pytest.warns(FieldsimWarning, match="tau_e = 100000 ms is outside .* 2 ms to 200 ms"):
        assert load_run(noisy(), {"tau_e": "100 s"}).parameters["tau_e"] == 100


def _keys(table, path=()):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield ".".join(map(str, (*path, key)))
        if isinstance(value, dict | list):
            yield from _keys(value, (*path, key))


JUNK = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.just("1 ms"),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["times", "values", "map", "every", "x"]), inner, max_size=2
        )
    ),
    max_leaves=4,
)


@pytest.mark.filterwarnings("ignore::fieldsim.FieldsimWarning")
@settings(max_examples=150, suppress_health_check=[HealthCheck.too_slow])
@given(st.sampled_from([*_keys(noisy()), "preset", "options", "initial.state"]), JUNK)
def test_junk_anywhere_gives_a_run_or_a_refusal(key, junk):
    with contextlib.suppress(BadInput):
        assert load_run(noisy(), {key: junk}).time.duration > 0
