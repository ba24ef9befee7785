"""Propofol, after Friese's thesis on sedation in neural mass models: it lengthens every
inhibitory time constant by one factor, and leaves the peak amplitude as it was."""

from sympy import Symbol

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
