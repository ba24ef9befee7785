"""
Bistability of the Montbrió-Pazó-Roxin field
============================================

The exact mean field of quadratic integrate-and-fire neurons has a quiet and an active state
(Montbrió, Pazó and Roxin 2015, Physical Review X 5:021028). A pulse takes it from one to the other.
"""

import matplotlib.pyplot as plt
import numpy as np

import fieldsim
from fieldsim.equations import Model, gaussian_mean, pi

m = Model("montbrio-pazo-roxin")
tau, width = m.parameter("tau", "ms", default=20), m.parameter("width", "mm", default=1)
delta, eta = m.parameter("delta", "1", default=1), m.parameter("eta", "1", default=-5)
J, current = m.parameter("J", "1", default=15), m.input("current", "1")
r, v = m.variable("r", "1/s", range=(0, None)), m.variable("v", "1")
m.first_order(r, tau=tau, drive=delta / (pi * tau) + 2 * r * v)
recurrent = J * tau * gaussian_mean(r, width)
m.first_order(v, tau=tau, drive=v**2 + eta + current + recurrent - (pi * tau * r) ** 2)

pulse = {"kind": "pulse", "amplitude": 3, "start": "0.2 s", "width": "0.6 s"}
frames = fieldsim.run(
    {
        "model": m,
        "grid": {"shape": [40], "spacing": "0.5 mm"},
        "time": {"duration": "2 s"},
        "input": {"current": {"stimulus": [pulse]}},
        "initial": {"equilibrium": 1},
    }
)
rate = frames["r"].values[:, 0, 0]

# At rest, R = tau r is a root of a quartic. The middle one of the three is a saddle.
roots = np.roots([-(np.pi**2), 15, -5, 0, 1 / (2 * np.pi) ** 2]).real
expected = np.sort(roots[roots > 0])[[0, 2]] / 0.02
measured = rate[[0, -1]]

plt.plot(frames["time"], rate)
plt.hlines(expected, 0, 2, "k", "dashed", label="closed form")
plt.axvspan(0.2, 0.8, color="0.9", zorder=0, label="pulse")
plt.gca().set(xlabel="time (s)", ylabel="firing rate (1/s)")
plt.legend()
plt.show()
