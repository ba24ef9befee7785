"""Robinson's corticothalamic field, as Assadzadeh et al. (2023) use it. The suffix ab means that
b acts on a. Cortical inhibitory cells get the same input as excitatory ones, so V_i = V_e."""

from fieldsim.equations import Model, delayed, exp

POPULATIONS = {"e": "cortical", "r": "reticular", "s": "relay"}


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
    nu = {
        ab: m.parameter(
            f"nu_{ab}",
            "mV s",
            f"strength of {ab[1]}→{ab[0]}",
            plausible=(-20, 0) if ab[1] in "ir" else (0, 20),
        )
        for ab in ("ee", "ei", "es", "re", "rs", "se", "sr", "sn")
    }
    phi_n = m.input("phi_n", "1/s", "drive to the relay nuclei", default=1, plausible=(0, 50))

    phi_e = m.variable("phi_e", "1/s", "cortical pulse rate, which the EEG follows")
    V, Q = {}, {}
    for a, kind in POPULATIONS.items():
        V[a] = m.variable(f"V_{a}", "mV", f"mean {kind} soma potential")
        rate = Q_max / (1 + exp(-(V[a] - theta) / sigma))
        Q[a] = m.expression(f"Q_{a}", "1/s", rate, f"{kind} firing rate")

    from_cortex, from_thalamus = delayed(phi_e, t0 / 2), delayed(Q["s"], t0 / 2)
    received = {
        "e": nu["ee"] * phi_e + nu["ei"] * Q["e"] + nu["es"] * from_thalamus,
        "r": nu["re"] * from_cortex + nu["rs"] * Q["s"],
        "s": nu["se"] * from_cortex + nu["sr"] * Q["r"] + nu["sn"] * phi_n,
    }
    for a in POPULATIONS:
        m.synapse(V[a], rate=alpha, second_rate=beta, drive=alpha * beta * received[a])
    m.wave(phi_e, rate=gamma_e, speed=gamma_e * r_e, source=Q["e"])
    m.output(phi_e)
    return m
