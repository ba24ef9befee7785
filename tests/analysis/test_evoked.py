import numpy as np
import pytest

import fieldsim
from fieldsim import BadInput
from tests.support import model_file, noisy, run_file

_LEAK = """
    p, u = m.input("p", "mV"), m.variable("u", "mV")
    m.first_order(u, tau=m.parameter("tau", "ms", default=10), drive=p - u)
"""


@pytest.fixture
def run(tmp_path):
    train = {"kind": "train", "amplitude": "2 mV", "width": "20 ms", "frequency": "4 Hz"}
    drive = {"mean": "5 mV", "sd": "1 mV", "hold": "1 ms", "stimulus": [train | {"start": "0.1 s"}]}
    return {
        "model": model_file(tmp_path, _LEAK),
        "time": {"duration": "2.1 s"},
        "input": {"p": drive},
    }


def _exact(time, tau):
    return 2 * (
        np.exp(-np.clip(time - 0.02, 0, None) / tau) - np.exp(-np.clip(time, 0, None) / tau)
    )


def test_it_is_the_exact_response_within_its_standard_error(run):
    vary = {"tau": "5,10 ms", "p.stimulus.0.start": "0.1,0.13 s", "seed": "1:20"}
    result = fieldsim.evoked(fieldsim.run(run, vary=vary))
    assert result.response.dims == ("tau", "p.stimulus.0.start", "time")
    assert result.epochs.values.tolist() == [[160, 160], [160, 160]]
    misses = (result.response - _exact(result.time, result.tau / 1000)) / result["sem"]
    assert float((misses**2).mean() ** 0.5) == pytest.approx(1, abs=0.25)


def test_one_run_averages_its_pulses(run, cli, tmp_path):
    cli("run", run_file(tmp_path, run), "-o", "out.zarr", "--set", "input.p.sd=0")
    done = cli("evoked", "out.zarr", "--plot", "evoked.png")
    epochs, change, at = map(float, done.out.splitlines()[1].split())
    assert (epochs, at, change) == (8, 20, pytest.approx(_exact(0.02, 0.01), rel=0.01))
    assert (tmp_path / "evoked.png").exists()


def test_what_cannot_be_averaged_is_refused(run):
    with pytest.raises(BadInput, match="no stimulus"):
        fieldsim.evoked(fieldsim.run(noisy()))
    with pytest.raises(BadInput, match="no epoch"):
        fieldsim.evoked(fieldsim.run(run), before="1 s", after="1.05 s")


@pytest.mark.parametrize(("vary", "images"), [({}, 0), ({"p": "4,5,6 mV"}, 1)])
def test_a_measure_is_a_curve_over_one_key_and_a_map_over_two(vary, images, run):
    data = fieldsim.run(run, vary={"tau": "5,10 ms", "seed": "1:3"} | vary)
    figure = fieldsim.plot_measure(data.u.std("time"))
    assert (len(figure.axes), len(figure.axes[0].lines)) == (1 + images, 1 - images)
