"""
An Ornstein-Uhlenbeck process
=============================

White noise that is given by its ``density`` drives a leaky variable to the variance
``density / (2 tau)``, whatever the step.
"""

import matplotlib.pyplot as plt
import numpy as np

import fieldsim
from fieldsim.equations import Model

m = Model("ornstein-uhlenbeck")
tau = m.parameter("tau", "ms", default=10)
u, xi = m.variable("u", "mV"), m.input("xi", "mV")
m.first_order(u, tau=tau, drive=xi - u)

frames = fieldsim.run(
    {
        "model": m,
        "grid": {"shape": [100, 100]},
        "time": {"duration": "200 ms"},
        "input": {"xi": {"density": "0.08 mV^2 s"}},
    }
)
time, variance = frames["time"].values, frames["u"].var(["y", "x"]).values
measured, expected = variance[time > 0.05].mean(), 0.08 / (2 * 0.01)

plt.plot(1000 * time, variance, ".", label="over 10,000 sites")
plt.plot(1000 * time, expected * (1 - np.exp(-2 * time / 0.01)), "k", label="closed form")
plt.gca().set(xlabel="time (ms)", ylabel="variance (mV²)")
plt.legend()
plt.show()
