"""The David-Friston column: Jansen-Rit with several kinetic subpopulations, numbered from 1."""

from fieldsim.equations import Model
from fieldsim.errors import BadInput
from fieldsim.models.column import Column
from fieldsim.models.propofol import prolongation

# Defaults of tau_e and tau_i (ms) and the weight, by the number of subpopulations.
KINETICS: dict[int, list[tuple]] = {1: [(10, 20, 1)], 2: [(10.8, 22, 0.8), (4.6, 2.9, 0.2)]}


def build(subpopulations: int = 2) -> Model:
    if not 1 <= subpopulations <= 64:
        raise BadInput(f"options.subpopulations must be from 1 to 64, not {subpopulations}.")
    m = Model("david-friston", "David-Friston columns: Jansen-Rit with slow and fast synapses")
    area_e = m.parameter(
        "H_tau_e", "mV s", "H_e times tau_e", default=0.0325, plausible=(0.01, 0.1)
    )
    area_i = m.parameter("H_tau_i", "mV s", "H_i times tau_i", default=0.44, plausible=(0, 2))
    column, slower = Column(m), prolongation(m)
    S, C1, C2, C3, C4 = column.S, column.C1, column.C2, column.C3, column.C4

    numbers, last = range(1, subpopulations + 1), subpopulations
    tau_e, tau_i, w, y0, y1, y2 = {}, {}, {}, {}, {}, {}
    for n in numbers:
        e, i, share = KINETICS[last][n - 1] if last in KINETICS else (None, None, None)
        tau_e[n] = m.parameter(f"tau_e_{n}", "ms", "excitatory time", default=e, plausible=(1, 100))
        tau_i[n] = m.parameter(f"tau_i_{n}", "ms", "inhibitory time", default=i, plausible=(1, 100))
        if n < last:
            w[n] = m.parameter(f"w_{n}", "1", "weight", default=share, plausible=(0, 1))
        y0[n] = m.variable(f"y0_{n}", "mV", "what the pyramidal cells evoke in the interneurons")
        y1[n] = m.variable(f"y1_{n}", "mV", "excitatory potential of the pyramidal cells")
        y2[n] = m.variable(f"y2_{n}", "mV", "inhibitory potential of the pyramidal cells")
    w[last] = m.expression(f"w_{last}", "1", 1 - sum(w.values()), "the weight that is left")
    m.require(w[last], f"the weights exceed 1. Lower them: w_{last} is what they leave.")
    evoked = m.expression("y0", "mV", sum(w[n] * y0[n] for n in numbers), "weighted sum")
    y = m.expression("y", "mV", sum(w[n] * (y1[n] - y2[n]) for n in numbers), "pyramidal potential")
    m.expression("v_pyr", "mV", y, "potential of the pyramidal cells")  # y names an axis too.

    pulses = column.p + C2 * S(C1 * evoked) + column.from_other_columns(y)
    for n in numbers:
        A, a = area_e / tau_e[n], 1 / tau_e[n]
        B, b = area_i / tau_i[n], 1 / (slower * tau_i[n])
        m.synapse(y0[n], rate=a, drive=A * a * S(y))
        m.synapse(y1[n], rate=a, drive=A * a * pulses)
        m.synapse(y2[n], rate=b, drive=B * b * C4 * S(C3 * evoked))
    m.output(y)
    m.preset("standard", "David and Friston's column, with a slow and a fast subpopulation", {})
    return m
