"""
Amari's stationary bump
=======================

Near excitation and far inhibition hold a bump of activity in place. With a step as the firing
rate, its width ``a`` is where the kernel's integral from 0 to ``a`` equals the threshold
(Amari 1977, Biological Cybernetics 27:77).
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq
from scipy.special import erf

import fieldsim
from fieldsim.equations import Heaviside, Model, gaussian_mean

m = Model("amari")
tau = m.parameter("tau", "ms", default=10)
near, far = m.parameter("near", "mm", default=1), m.parameter("far", "mm", default=2)
threshold = m.parameter("threshold", "1", default=0.08)
u = m.variable("u", "1", initial=0)
firing = Heaviside(u - threshold)
m.first_order(u, tau=tau, drive=gaussian_mean(firing, near) - gaussian_mean(firing, far) - u)

x = np.arange(2000) * 0.01
frames = fieldsim.run(
    {
        "model": m,
        "grid": {"shape": [2000], "spacing": "0.01 mm"},
        "time": {"duration": "600 ms"},
        "initial": {"values": {"u": 0.3 * (abs(x - 10) < 1)}},
    }
)
last = frames["u"].values[-1, 0]

measured = 0.01 * np.count_nonzero(last > 0.08)
expected = brentq(lambda a: (erf(a / 2**0.5) - erf(a / 2 / 2**0.5)) / 2 - 0.08, 1.5, 10)

plt.plot(x, last)
plt.plot([10 - expected / 2, 10 + expected / 2], [0.08, 0.08], "ko--", label="closed form")
plt.gca().set(xlabel="x (mm)", ylabel="u", title=f"{measured:.2f} mm wide, against {expected:.2f}")
plt.legend()
plt.show()
