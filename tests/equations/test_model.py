import numpy as np
import pytest
import sympy

from fieldsim import BadInput
from fieldsim.equations.numeric import array_function
from fieldsim.models import load_model
from tests.support import model_file

HEAD = """
import math, sympy
tau = m.parameter("tau", "ms", default=10)
u = m.variable("u", "mV")
p = m.input("p", "mV")
"""


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("m.first_order(u, tau=tau, drive=tau - u)", "the units disagree: tau is in s, but -u"),
        ("m.first_order(u, tau=tau, drive=u / tau)", "is in mV s^-1, but must be mV"),
        ("m.first_order(u, tau=1, drive=-u)", "1 is in a plain number, but must be s"),
        ("m.first_order(u, tau=tau, drive=u * exp(u))", "u is in mV, but must be a plain number"),
        ("m.first_order(u, tau=tau, drive=laplacian(u))", "is in mV m^-2"),
        ("m.first_order(u, tau=tau, drive=w - u)", 'the symbol "w" is undefined'),
        ("m.first_order(u, tau=sympy.Symbol('tao'), drive=-u)", 'Did you mean "tau"'),
        ("m.first_order(p, tau=tau, drive=-u)", "p is not a state variable"),
        (
            "m.first_order(u, tau=tau, drive=neighbour_mean(2 * neighbour_mean(u)))",
            "of a local expression",
        ),
        ("m.first_order(u, tau=tau, drive=delayed(p, tau))", "the site's own variables"),
        ("m.first_order(u, tau=tau, drive=delayed(u, tau * u / p))", "only parameters"),
        ("m.first_order(u, tau=tau, drive=u * sympy.gamma(u / p))", "gamma cannot be used"),
        ("m.first_order(u, tau=tau, drive=u * math.exp(u / p))", "not from math or NumPy"),
        ("m.first_order(u, tau='10 ms', drive=-u)", "neither a number nor"),
        ("m.variable('tau', 'mV')", "name is taken"),
        ("m.variable('w', 'bananas')", "not a unit"),
        ("m.first_order(u,, tau)", "not valid Python"),
    ],
)
def test_a_mistake_is_told_in_the_models_terms_with_its_line(tmp_path, line, complaint):
    with pytest.raises(BadInput, match=r"^model\.py, line 8: ") as refusal:
        load_model(model_file(tmp_path, HEAD + line))
    assert complaint in str(refusal.value)


def test_a_variable_needs_an_equation(tmp_path):
    with pytest.raises(BadInput, match="the variable u has no equation"):
        load_model(model_file(tmp_path, HEAD))


def test_constants_leave_the_precision_of_an_array_alone():
    u, reversal = sympy.symbols("u reversal")
    function = array_function([sympy.E * u / sympy.Abs(reversal)])
    (result,) = function({"u": np.ones(2, np.float32), "reversal": -2.0})
    np.testing.assert_array_equal(result, np.full(2, np.e / 2, np.float32), strict=True)
