import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldsim import BadInput
from fieldsim.equations import Model
from fieldsim.theory.equilibria import Equilibria
from tests.support import model_file, plan


@settings(max_examples=15)
@given(st.sets(st.integers(-60, 60), min_size=3, max_size=3), st.sampled_from([0.01, 1]))
def test_all_three_roots_of_a_cubic_loop(roots, scale):
    roots = scale * np.array(sorted(roots))
    m = Model("cubic")
    tau, u, w = m.parameter("tau", "s"), m.variable("u", "1"), m.variable("w", "1")
    m.first_order(u, tau=tau, drive=-(w - roots[0]) * (w - roots[1]) * (u - roots[2]))
    m.synapse(w, rate=1 / tau, drive=u / tau**2)
    found = Equilibria(m.written_out(), {"u": 0, "w": 0}, w).at({"tau": 0.01})
    assert [each["w"] for each in found] == pytest.approx(roots, abs=1e-9)


def _run(tmp_path, drive):
    body = f"""
        u = m.variable("u", "1")
        m.first_order(u, tau=m.parameter("tau", "ms", default=10), drive={drive})
    """
    return {"model": model_file(tmp_path, body), "time": {"duration": "1 s"}}


def test_the_start_is_the_least_active_not_the_nearest(tmp_path):
    assert plan(_run(tmp_path, "-(u + 7) * (u - 0.1) * (u - 3)")).uniform_start[
        "u"
    ] == pytest.approx(-7)


def test_a_model_without_an_equilibrium_is_told_to_start_from_zero(tmp_path):
    with pytest.raises(BadInput, match='state = "zero"'):
        plan(_run(tmp_path, "1 + u**2"))
