"""
Amari's travelling front
========================

With excitation alone, activity invades the resting field. The front's speed ``c`` is the one at
which the input that a site has gathered just reaches the threshold as the front arrives.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq
from scipy.special import erfcx

import fieldsim
from fieldsim.equations import Heaviside, Model, gaussian_mean

m = Model("amari")
tau, width = m.parameter("tau", "ms", default=10), m.parameter("width", "mm", default=1)
threshold = m.parameter("threshold", "1", default=0.25)
u = m.variable("u", "1", initial=0)
m.first_order(u, tau=tau, drive=gaussian_mean(Heaviside(u - threshold), width) - u)

x = np.arange(1500) * 0.02
frames = fieldsim.run(
    {
        "model": m,
        "grid": {"shape": [1500], "spacing": "0.02 mm", "boundary": "reflecting"},
        "time": {"duration": "200 ms"},
        "initial": {"values": {"u": 1.0 * (x < 3)}},
    }
)
time, field = frames["time"].values, frames["u"].values[:, 0]
front = 0.02 * np.count_nonzero(field > 0.25, axis=1)

# Both in mm/s. For a Gaussian kernel, threshold = (1 - erfcx(width / (√2 c tau))) / 2.
measured = np.polyfit(time[30:], front[30:], 1)[0]
expected = brentq(lambda c: (1 - erfcx(1 / (2**0.5 * c * 0.01))) / 2 - 0.25, 1, 1000)

plt.pcolormesh(x, 1000 * time, field)
plt.colorbar(label="u")
title = f"{measured:.1f} mm/s, against {expected:.1f}"
plt.gca().set(xlabel="x (mm)", ylabel="time (ms)", title=title)
plt.show()
