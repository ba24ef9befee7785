"""Robinson's corticothalamic field, as Assadzadeh et al. use it. The suffix ab means that
b acts on a. Cortical inhibitory cells get the same input as excitatory ones, so V_i = V_e."""

from sympy import Expr

from fieldsim.equations import Model, delayed, exp
from fieldsim.models.propofol import prolonged


def build() -> Model:
    m = Model("corticothalamic", "Corticothalamic field: cortex, reticular and relay nuclei")
    Q_max = m.parameter("Q_max", "1/s", "highest firing rate", plausible=(100, 1000))
    theta = m.parameter("theta", "mV", "mean firing threshold", plausible=(5, 30))
    sigma = m.parameter("sigma", "mV", "width of the sigmoid", plausible=(1, 10))
    alpha = m.parameter("alpha", "1/s", "synaptic decay rate", plausible=(10, 200))
    beta = m.parameter("beta", "1/s", "synaptic rise rate", plausible=(50, 1500))
    gamma_e = m.parameter("gamma_e", "1/s", "cortical damping rate", plausible=(30, 300))
    r_e = m.parameter("r_e", "mm", "range of cortical axons", plausible=(20, 200))
    t0 = m.parameter("t0", "ms", "time from cortex to thalamus and back", plausible=(40, 160))
    excites, inhibits = (0, 20), (-20, 0)
    nu_ee = m.parameter("nu_ee", "mV s", "strength of e→e", plausible=excites)
    nu_ei = m.parameter("nu_ei", "mV s", "strength of i→e", plausible=inhibits)
    nu_es = m.parameter("nu_es", "mV s", "strength of s→e", plausible=excites)
    nu_re = m.parameter("nu_re", "mV s", "strength of e→r", plausible=excites)
    nu_rs = m.parameter("nu_rs", "mV s", "strength of s→r", plausible=excites)
    nu_se = m.parameter("nu_se", "mV s", "strength of e→s", plausible=excites)
    nu_sr = m.parameter("nu_sr", "mV s", "strength of r→s", plausible=inhibits)
    nu_sn = m.parameter("nu_sn", "mV s", "strength of n→s", plausible=excites)
    phi_n = m.input("phi_n", "1/s", "drive to the relay nuclei", default=1, plausible=(0, 50))

    phi_e = m.variable("phi_e", "1/s", "cortical pulse rate, which the EEG follows")
    V_e = m.variable("V_e", "mV", "mean cortical soma potential")
    V_r = m.variable("V_r", "mV", "mean reticular soma potential")
    V_s = m.variable("V_s", "mV", "mean relay soma potential")

    def S(V: Expr) -> Expr:
        return Q_max / (1 + exp(-(V - theta) / sigma))

    Q_e = m.expression("Q_e", "1/s", S(V_e), "cortical firing rate")
    Q_r = m.expression("Q_r", "1/s", S(V_r), "reticular firing rate")
    Q_s = m.expression("Q_s", "1/s", S(V_s), "relay firing rate")

    # Without propofol, phi_i = Q_e and phi_r = Q_r.
    phi_i, phi_r = prolonged(m, {"i": Q_e, "r": Q_r}, decay=alpha, rise=beta)
    into_e = nu_ee * phi_e + nu_ei * phi_i + nu_es * delayed(Q_s, t0 / 2)
    into_r = nu_re * delayed(phi_e, t0 / 2) + nu_rs * Q_s
    into_s = nu_se * delayed(phi_e, t0 / 2) + nu_sr * phi_r + nu_sn * phi_n
    m.synapse(V_e, rate=alpha, second_rate=beta, drive=alpha * beta * into_e)
    m.synapse(V_r, rate=alpha, second_rate=beta, drive=alpha * beta * into_r)
    m.synapse(V_s, rate=alpha, second_rate=beta, drive=alpha * beta * into_s)
    m.wave(phi_e, rate=gamma_e, speed=gamma_e * r_e, source=Q_e)
    m.output(phi_e)
    return m
