"""The automatic step keeps its promise on models that nobody chose."""

import pytest

from tests.numerics.drawn_models import PROMISED, STRUCTURES, Draw


@pytest.mark.parametrize("structure", range(12))
@pytest.mark.long
def test_a_drawn_model_is_within_two_percent_of_scipy(structure, tmp_path):
    for seed in (structure, structure + STRUCTURES):
        error, said = Draw(seed).outcome(tmp_path)
        assert error < PROMISED or any("step = " in warning for warning in said), (seed, said)


@pytest.mark.parametrize("seed", range(2 * STRUCTURES, 2 * STRUCTURES + 3))
def test_every_back_end_keeps_the_promise(seed, backend, tmp_path):
    error, said = Draw(seed).outcome(tmp_path, backend=backend)
    assert (error < PROMISED, said) == (True, [])
