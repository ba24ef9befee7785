"""What is worked out once, and what follows from a scheme's stages."""

import numpy as np
import pytest
import sympy

from fieldsim.equations.declarations import symbol
from fieldsim.numerics.schemes import SCHEMES, Scheme
from fieldsim.numerics.stages import STEP, Stage
from fieldsim.numerics.step_limit import StepLimit
from fieldsim.numerics.wiring import START
from fieldsim.theory.linear import Lineariser
from tests.support import assert_same_bits, frames, model_file, noisy, plan


def test_runs_that_differ_in_values_share_their_code_and_not_their_results():
    first, other = plan(noisy()), plan(noisy(), {"gamma_i": "40 /s", "seed": 9})
    assert first.code is other.code
    assert plan(noisy(), {"gamma_ie": "40 /s"}).code is not first.code
    before = frames(noisy())
    assert not frames(noisy(), {"gamma_i": "40 /s"}).h_e.equals(before.h_e)
    assert_same_bits(before, frames(noisy()))


def thirds(terms):
    """Three Euler steps in one."""
    stage = Stage(repeats=sympy.Integer(3))
    for equation in terms.system.equations:
        slope = terms.value(equation.drive, START)
        stage.set(equation.variable, symbol(equation.variable) + STEP / 3 * slope)
    return [stage]


@pytest.mark.parametrize(
    ("scheme", "reach"),
    [(SCHEMES["euler"], 2), (SCHEMES["central"], 2), (Scheme(thirds, 1, 0.02, 0.1), 6)],
)
def test_the_limit_of_any_scheme_follows_from_its_stages(scheme, reach, tmp_path):
    body = """
        u = m.variable("u", "1")
        D, tau = m.parameter("D", "m^2/s", default=0.01), m.parameter("tau", "ms", default=1)
        m.first_order(u, tau=tau, drive=tau * D * laplacian(u) - u)
    """
    grid = {"shape": [8, 6], "spacing": "1 mm"}
    made = plan({"model": model_file(tmp_path, body), "time": {"duration": "1 s"}, "grid": grid})
    state = Lineariser(made.system.equations).at(made.run.typical_values, {"u": 0})
    limit = StepLimit(made.system, scheme, made.run.geometry, [state]).below(1)
    np.testing.assert_allclose(limit, reach / (8 * 0.01 / 1e-6 + 1000), rtol=0.006)
