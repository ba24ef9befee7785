import numpy as np
import pytest

from tests.reference import generate
from tests.support import REFERENCE


@pytest.mark.parametrize("name", generate.SOLUTIONS)
@pytest.mark.long
def test_the_reference_results_are_the_solvers_even_at_eight_times_its_step(name):
    stored = np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",")
    np.testing.assert_allclose(generate.last_frame(name, 200e-6), stored, rtol=0, atol=2e-6)
