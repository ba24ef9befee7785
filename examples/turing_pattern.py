"""
A Turing pattern
================

A Mexican hat makes the uniform state unstable to one band of wavelengths. ``stability`` finds
the one that grows fastest, and the pattern that emerges has it.
"""

import matplotlib.pyplot as plt
import numpy as np

import fieldsim
from fieldsim.equations import Model, gaussian_mean, tanh

m = Model("mexican hat")
tau, gain = m.parameter("tau", "ms", default=10), m.parameter("gain", "1", default=2.4)
near, far = m.parameter("near", "mm", default=1), m.parameter("far", "mm", default=2)
u = m.variable("u", "1")
firing = gain * tanh(u)
m.first_order(u, tau=tau, drive=gaussian_mean(firing, near) - gaussian_mean(firing, far) - u)

run = {
    "model": m,
    "grid": {"shape": [192, 192], "spacing": "0.5 mm"},
    "time": {"duration": "2 s"},
    "initial": {"values": {"u": np.random.default_rng(0).normal(0, 0.01, (192, 192))}},
    "record": {"every": "1 s"},
}
pattern = fieldsim.run(run)["u"].values[-1]

cycles = np.fft.fftfreq(192, 0.5)
power = abs(np.fft.fft2(pattern)) ** 2
measured = 1 / np.average(np.hypot(*np.meshgrid(cycles, cycles)), weights=power)
(uniform,) = fieldsim.stability(run)["equilibria"]
expected = 1000 * 2 * np.pi / uniform["wavenumber_per_m"]

plt.imshow(pattern, extent=(0, 96, 0, 96), origin="lower", cmap="RdBu_r")
plt.colorbar(label="u")
title = f"A wavelength of {measured:.2f} mm, against {expected:.2f}"
plt.gca().set(xlabel="x (mm)", ylabel="y (mm)", title=title)
plt.show()
