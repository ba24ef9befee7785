"""The Liley mean field, as in Bojak, Liley, Cadusch and Cheng, "Electrorhythmogenesis and
anaesthesia in a physiological mean field theory". The suffix lk means that l acts on k."""

from sympy import Symbol

from fieldsim.equations import Abs, E, Model, delayed, exp, sqrt
from fieldsim.models.propofol import prolongation

CELLS, SYNAPSES, FIBRES = ("e", "i"), ("ee", "ei", "ie", "ii"), ("ee", "ei")


def build() -> Model:
    m = Model("liley", "Liley mean field: two populations, joined across the sheet by waves")

    def declare(
        name: str, suffixes: tuple[str, ...], unit: str, text: str, low: float, high: float
    ) -> list[Symbol]:
        """A parameter for each suffix, and the short names that set two of them at once."""
        members = [
            m.parameter(f"{name}_{s}", unit, f"{text} ({'→'.join(s)})", plausible=(low, high))
            for s in suffixes
        ]
        if suffixes == SYNAPSES:
            m.group(f"{name}_e", *members[:2])
            m.group(f"{name}_i", *members[2:])
        else:
            m.group(name, *members)
        return members

    h_rest_e, h_rest_i = declare("h_rest", CELLS, "mV", "resting potential", -90, -50)
    tau_e, tau_i = declare("tau", CELLS, "ms", "membrane time constant", 2, 200)
    S_max_e, S_max_i = declare("S_max", CELLS, "1/s", "highest firing rate", 20, 1000)
    mu_e, mu_i = declare("mu", CELLS, "mV", "mean firing threshold", -65, -30)
    sigma_e, sigma_i = declare("sigma", CELLS, "mV", "spread of firing thresholds", 1, 10)
    h_eq_ee, h_eq_ei, h_eq_ie, h_eq_ii = declare(
        "h_eq", SYNAPSES, "mV", "reversal potential", -100, 60
    )
    Gamma_ee, Gamma_ei, Gamma_ie, Gamma_ii = declare(
        "Gamma", SYNAPSES, "mV", "peak postsynaptic potential", 0, 3
    )
    gamma_ee, gamma_ei, gamma_ie, gamma_ii = declare(
        "gamma", SYNAPSES, "1/s", "postsynaptic rate constant", 5, 1500
    )
    N_beta_ee, N_beta_ei, N_beta_ie, N_beta_ii = declare(
        "N_beta", SYNAPSES, "1", "local connections", 0, 10_000
    )
    N_alpha_ee, N_alpha_ei = declare("N_alpha", FIBRES, "1", "long-range connections", 0, 10_000)
    Lambda_ee, Lambda_ei = declare(
        "Lambda", FIBRES, "1/cm", "decay of long-range connections", 0.05, 5
    )
    v = m.parameter("v", "m/s", "axonal conduction speed", plausible=(0.1, 20))
    xi = m.parameter("xi", "ms", "synaptic delay", plausible=(0, 20))
    r_abs = m.parameter("r_abs", "ms", "absolute refractory period", plausible=(0, 5))
    m.require(1 - r_abs * S_max_e, "r_abs is too long for S_max_e. Lower one of them.")
    m.require(1 - r_abs * S_max_i, "r_abs is too long for S_max_i. Lower one of them.")
    slower = prolongation(m)

    h_e = m.variable("h_e", "mV", "mean excitatory soma potential", rest=h_rest_e)
    h_i = m.variable("h_i", "mV", "mean inhibitory soma potential", rest=h_rest_i)
    I_ee, I_ei, I_ie, I_ii = (
        m.variable(f"I_{lk}", "mV", f"postsynaptic potential ({'→'.join(lk)})") for lk in SYNAPSES
    )
    p_ee, p_ei, p_ie, p_ii = (
        m.input(f"p_{lk}", "1/s", f"pulses from outside ({'→'.join(lk)})", plausible=(0, 50_000))
        for lk in SYNAPSES
    )
    Phi_ee = m.variable("Phi_ee", "1/s", "long-range pulse rate (e→e)")
    Phi_ei = m.variable("Phi_ei", "1/s", "long-range pulse rate (e→i)")

    # Firing rates
    silent_e = (1 - r_abs * S_max_e) * exp(-sqrt(2) * (h_e - mu_e) / sigma_e)
    silent_i = (1 - r_abs * S_max_i) * exp(-sqrt(2) * (h_i - mu_i) / sigma_i)
    S_e = m.expression("S_e", "1/s", S_max_e / (1 + silent_e), "excitatory firing rate")
    S_i = m.expression("S_i", "1/s", S_max_i / (1 + silent_i), "inhibitory firing rate")

    # Soma potentials, with each synapse weighted by the distance from its reversal potential
    psi_ee = (h_eq_ee - h_e) / Abs(h_eq_ee - h_rest_e)
    psi_ie = (h_eq_ie - h_e) / Abs(h_eq_ie - h_rest_e)
    psi_ei = (h_eq_ei - h_i) / Abs(h_eq_ei - h_rest_i)
    psi_ii = (h_eq_ii - h_i) / Abs(h_eq_ii - h_rest_i)
    into_e = psi_ee * delayed(I_ee, xi) + psi_ie * delayed(I_ie, xi)
    into_i = psi_ei * delayed(I_ei, xi) + psi_ii * delayed(I_ii, xi)
    m.first_order(h_e, tau=tau_e, drive=h_rest_e - h_e + into_e)
    m.first_order(h_i, tau=tau_i, drive=h_rest_i - h_i + into_i)

    # Synapses. Propofol slows the inhibitory ones.
    gamma_ie, gamma_ii = gamma_ie / slower, gamma_ii / slower
    A_ee = N_beta_ee * S_e + Phi_ee + p_ee
    A_ei = N_beta_ei * S_e + Phi_ei + p_ei
    A_ie = N_beta_ie * S_i + p_ie
    A_ii = N_beta_ii * S_i + p_ii
    m.synapse(I_ee, rate=gamma_ee, drive=E * Gamma_ee * gamma_ee * A_ee)
    m.synapse(I_ei, rate=gamma_ei, drive=E * Gamma_ei * gamma_ei * A_ei)
    m.synapse(I_ie, rate=gamma_ie, drive=E * Gamma_ie * gamma_ie * A_ie)
    m.synapse(I_ii, rate=gamma_ii, drive=E * Gamma_ii * gamma_ii * A_ii)

    # Long-range fibres
    m.wave(Phi_ee, rate=v * Lambda_ee, speed=sqrt(1.5) * v, source=N_alpha_ee * S_e)
    m.wave(Phi_ei, rate=v * Lambda_ei, speed=sqrt(1.5) * v, source=N_alpha_ei * S_e)

    m.output(h_e)
    return m
