import pytest

import fieldsim
from tests.support import REFERENCE, RUNS, plan

# Bojak, Liley, Cadusch and Cheng's table, in the units that the model declares.
PUBLISHED = {
    "h_rest_e h_rest_i": -70,
    "h_eq_ee h_eq_ei": 45,
    "h_eq_ie h_eq_ii": -90,
    "mu_e mu_i": -50,
    "sigma_e sigma_i": 5,
    "S_max_e S_max_i": 500,
    "tau_e": 100,
    "tau_i": 20,
    "Gamma_ee Gamma_ei": 0.18,
    "Gamma_ie Gamma_ii": 0.37,
    "gamma_ee gamma_ei": 300,
    "gamma_ie gamma_ii": 65,
    "N_beta_ee N_beta_ei": 3034,
    "N_beta_ie N_beta_ii": 536,
    "N_alpha_ee N_alpha_ei": 2000,
    "Lambda_ee Lambda_ei": 0.4,
    "v": 3,
    "xi r_abs": 0,
}


def test_the_canonical_preset():
    parameters = fieldsim.describe_model("liley")["parameters"]
    for names, value in PUBLISHED.items():
        for name in names.split():
            assert parameters[name]["values"]["canonical"] == value


@pytest.mark.parametrize(("gamma_i", "h_e"), [(25, -67.9841), (45, -65.1590), (75, -61.6756)])
def test_the_equilibrium_as_gamma_i_falls(gamma_i, h_e):
    start = plan(RUNS / "alpha.toml", {"gamma_i": f"{gamma_i} /s"}).uniform_start
    assert start["h_e"] == pytest.approx(h_e, abs=1e-4)


def test_the_equilibrium_with_unequal_channels():
    start = plan(REFERENCE / "liley-unequal.toml").uniform_start
    assert (start["h_e"], start["h_i"]) == pytest.approx((-71.327734, -69.737013), abs=1e-6)


def test_without_conduction_there_is_still_an_equilibrium():
    with pytest.warns(fieldsim.FieldsimWarning, match="plausible"):
        assert plan(RUNS / "tiny.toml", {"v": 0}).uniform_start["Phi_ee"] == 0
