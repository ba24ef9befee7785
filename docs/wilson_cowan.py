"""A Wilson-Cowan field: two populations, whose activity spreads by diffusion."""

from fieldsim.equations import Model, exp, laplacian

m = Model("wilson-cowan", "Excitatory and inhibitory activity on a sheet")
tau_e = m.parameter("tau_e", "ms", "excitatory time constant", default=10, plausible=(1, 100))
tau_i = m.parameter("tau_i", "ms", "inhibitory time constant", default=20, plausible=(1, 100))
w_ee = m.parameter("w_ee", "1", "excitation of excitatory cells", default=12)
w_ei = m.parameter("w_ei", "1", "inhibition of excitatory cells", default=12)
w_ie = m.parameter("w_ie", "1", "excitation of inhibitory cells", default=12)
reach = m.parameter("reach", "mm", "how far excitation spreads", default=2)
P = m.input("P", "1", "drive from outside", default=3)

E = m.variable("E", "1", "active share of the excitatory cells")
H = m.variable("H", "1", "active share of the inhibitory cells")


def S(x):
    return 1 / (1 + exp(4 - x))


spread = m.expression("spread", "1", E + reach**2 * laplacian(E), "excitation from nearby")
m.first_order(E, tau=tau_e, drive=-E + S(w_ee * spread - w_ei * H + P))
m.first_order(H, tau=tau_i, drive=-H + S(w_ie * E - 2))
m.output(E)
