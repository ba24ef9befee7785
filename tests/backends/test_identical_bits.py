import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fieldsim
from tests.support import RUNS, assert_close, assert_same_bits, frames, noisy


@settings(max_examples=25)
@given(
    rows=st.integers(1, 24),
    columns=st.integers(1, 150),
    tile=st.sampled_from([1, 2, 3, 4]),
    threads=st.integers(1, 5),
    depth=st.integers(1, 9),
    batch=st.integers(3, 50),
    strip=st.sampled_from([16, 64, None]),
)
@pytest.mark.long
def test_threads_passes_batches_and_strips(rows, columns, tile, threads, depth, batch, strip):
    changes = {"grid.shape": [rows * tile, columns * tile], "record.tile": tile}
    changes["record.every"] = "750 us"
    cut = frames(noisy(), changes, threads=threads, depth=depth, batch=batch, strip=strip)
    assert_same_bits(cut, frames(noisy(), changes, depth=1))


@pytest.mark.parametrize("threads", [2, 3, 7])
def test_the_automatic_blocking_of_a_wide_sheet(threads):
    changes = {"grid.shape": [96, 1700], "record.tile": 4}
    assert_same_bits(frames(noisy(), changes, threads=threads), frames(noisy(), changes, depth=1))


def test_any_block_length(backend):
    assert_same_bits(frames(noisy(), {}, backend, batch=7, depth=3), frames(noisy(), {}, backend))


def test_the_frame_interval_does_not_touch_the_dynamics(backend):
    often = frames(noisy(), {"record.every": "250 us"}, backend)
    assert_same_bits(often.isel(time=slice(7, None, 8)), frames(noisy(), {}, backend))


@pytest.mark.parametrize("shape", [[1, 1], [7, 130], [130, 7], [1, 17], [33, 1], [2, 2]], ids=str)
@pytest.mark.parametrize("scheme", ["central", "euler"])
def test_odd_shapes_match_the_reference_back_end(backend, shape, scheme):
    changes = {"grid.shape": shape, "time.precision": "float64", "time.scheme": scheme}
    changes["time.step"] = "125 us"
    result = frames(noisy(), changes, backend, threads=2 if backend == "cpu" else 1, depth=5)
    assert result.h_e.shape == (15, *shape)
    assert_close(frames(noisy(), changes, "numpy"), result, 1e-11)


@pytest.mark.parametrize("tile", [2, 3, 6, 12])
def test_tiles_are_means(backend, tile):
    sheet = {"grid.shape": [24, 36]}
    tiled = frames(noisy(), sheet | {"record.tile": tile}, backend)
    expected = frames(noisy(), sheet, backend).astype(float).coarsen(y=tile, x=tile).mean()
    for name in tiled.variables:
        np.testing.assert_allclose(tiled[name], expected[name], rtol=3e-7)


def test_a_run_is_not_changed_by_the_one_before():
    alone = fieldsim.run(noisy())
    other = fieldsim.run(RUNS / "tiny.toml", set={"time.duration": "20 ms", "gamma_ie": "40 /s"})
    assert other.sizes["time"] == 10
    assert_same_bits(fieldsim.run(noisy()), alone)
    # The kernel flushes denormal numbers, and must give Python its own mode back.
    assert np.float32(1e-38) / np.float32(100) > 0
