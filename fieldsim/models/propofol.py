"""Propofol, after Friese's thesis on sedation in neural mass models: it lengthens every
inhibitory time constant by one factor, and leaves the peak amplitude as it was."""

from sympy import Expr, Symbol

from fieldsim.equations import Model, log


def prolongation(m: Model) -> Symbol:
    """The factor: `lambda_i` itself, or what follows from the concentration `propofol`."""
    lambda_i = m.parameter(
        "lambda_i", "1", "lengthening of inhibitory time constants", default=1, plausible=(0.5, 5)
    )
    c = m.parameter(
        "propofol",
        "uM",
        "effect-site concentration; ug/mL works too",
        default=0,
        plausible=(0, 100),
        equivalents={"ug/mL": 5.609},
    )
    scale = m.parameter("propofol_scale", "uM", "concentration scale of its effect", default=2)
    gain = m.parameter("propofol_gain", "1", "strength of its effect", default=0.65)
    m.require(lambda_i, "lambda_i must not be negative. Without a drug it is 1.")
    m.require(c, "propofol must not be negative. Without the drug it is 0.")
    factor = lambda_i * (1 + gain * log(1 + c / scale))
    return m.expression("prolongation", "1", factor, "the factor that acts, from both causes")


def prolonged(m: Model, pulses: dict[str, Expr], decay: Expr, rise: Expr) -> list[Expr]:
    """For a model whose inhibitory synapses share their equation with the excitatory ones.

    A synapse with the rates `decay` and `rise` answers each result as one that is λ times slower,
    with the same peak, would answer those `pulses`. Without the drug, a result is its pulses.
    """
    slower = prolongation(m)
    # Where this is zero, the run steps none of the variables below.
    excess = m.expression("excess_prolongation", "1", slower - 1, "what the factor exceeds one by")
    results = []
    for cells, Q in pulses.items():
        u = m.variable(f"u_{cells}", "1/s", f"pulses of {cells}, lagged by the prolonged decay")
        w = m.variable(f"w_{cells}", "1/s", f"pulses of {cells}, lagged by the prolonged rise too")
        m.first_order(u, tau=slower / decay, drive=Q - u)
        m.first_order(w, tau=slower / rise, drive=Q + excess * (u - Q) / slower - w)
        results.append(Q + excess * ((u - Q) / slower + w))
    return results
