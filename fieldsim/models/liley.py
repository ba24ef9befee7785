"""The Liley mean field, as in Bojak, Liley, Cadusch and Cheng, "Electrorhythmogenesis and
anaesthesia in a physiological mean field theory". The suffix lk means that l acts on k."""

from fieldsim.equations import Abs, E, Model, delayed, exp, sqrt
from fieldsim.models.propofol import prolongation

POPULATIONS = {"e": "excitatory", "i": "inhibitory"}
CHANNELS = ("ee", "ei", "ie", "ii")


def build() -> Model:
    m = Model("liley", "Liley mean field: two populations, joined across the sheet by waves")

    def family(name: str, suffixes: tuple, unit: str, text: str, low: float, high: float) -> dict:
        members = {
            s: m.parameter(f"{name}_{s}", unit, f"{text} ({'→'.join(s)})", plausible=(low, high))
            for s in suffixes
        }
        if len(suffixes) == 2:
            m.group(name, *members.values())
        else:
            for source in POPULATIONS:
                m.group(f"{name}_{source}", members[source + "e"], members[source + "i"])
        return members

    cells, fibres = tuple(POPULATIONS), ("ee", "ei")
    h_rest = family("h_rest", cells, "mV", "resting potential", -90, -50)
    tau = family("tau", cells, "ms", "membrane time constant", 2, 200)
    S_max = family("S_max", cells, "1/s", "highest firing rate", 20, 1000)
    mu = family("mu", cells, "mV", "mean firing threshold", -65, -30)
    sigma = family("sigma", cells, "mV", "spread of firing thresholds", 1, 10)
    h_eq = family("h_eq", CHANNELS, "mV", "reversal potential", -100, 60)
    Gamma = family("Gamma", CHANNELS, "mV", "peak postsynaptic potential", 0, 3)
    gamma = family("gamma", CHANNELS, "1/s", "postsynaptic rate constant", 5, 1500)
    N_beta = family("N_beta", CHANNELS, "1", "local connections", 0, 10_000)
    N_alpha = family("N_alpha", fibres, "1", "long-range connections", 0, 10_000)
    Lambda = family("Lambda", fibres, "1/cm", "decay of long-range connections", 0.05, 5)
    v = m.parameter("v", "m/s", "axonal conduction speed", plausible=(0.1, 20))
    xi = m.parameter("xi", "ms", "synaptic delay", plausible=(0, 20))
    r_abs = m.parameter("r_abs", "ms", "absolute refractory period", plausible=(0, 5))

    slower = prolongation(m)

    h, S, psp, Phi, p = {}, {}, {}, {}, {}
    for k, kind in POPULATIONS.items():
        h[k] = m.variable(f"h_{k}", "mV", f"mean {kind} soma potential", rest=h_rest[k])
        m.require(1 - r_abs * S_max[k], f"r_abs is too long for S_max_{k}. Lower one of them.")
        silent = (1 - r_abs * S_max[k]) * exp(-sqrt(2) * (h[k] - mu[k]) / sigma[k])
        S[k] = m.expression(f"S_{k}", "1/s", S_max[k] / (1 + silent), f"{kind} firing rate")
    for lk in CHANNELS:
        route = "→".join(lk)
        psp[lk] = m.variable(f"I_{lk}", "mV", f"postsynaptic potential ({route})")
        p[lk] = m.input(f"p_{lk}", "1/s", f"pulses from outside ({route})", plausible=(0, 50_000))
    for ek in fibres:
        Phi[ek] = m.variable(f"Phi_{ek}", "1/s", f"long-range pulse rate ({'→'.join(ek)})")

    for k in POPULATIONS:
        synaptic = sum(
            (h_eq[lk] - h[k]) / Abs(h_eq[lk] - h_rest[k]) * delayed(psp[lk], xi)
            for lk in ("e" + k, "i" + k)
        )
        m.first_order(h[k], tau=tau[k], drive=h_rest[k] - h[k] + synaptic)
    for lk in CHANNELS:
        pulses = N_beta[lk] * S[lk[0]] + Phi.get(lk, 0) + p[lk]
        rate = gamma[lk] / slower if lk[0] == "i" else gamma[lk]
        m.synapse(psp[lk], rate=rate, drive=E * Gamma[lk] * rate * pulses)
    for ek in fibres:
        m.wave(Phi[ek], rate=v * Lambda[ek], speed=sqrt(1.5) * v, source=N_alpha[ek] * S["e"])

    m.output(h["e"])
    return m
