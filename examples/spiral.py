"""
A spiral between walls
======================

In a FitzHugh-Nagumo sheet, a wave with a free end curls into a spiral that keeps turning. Its
arms die at the walls; on a torus they would come back in from the other side.
"""

import matplotlib.pyplot as plt
import numpy as np

import fieldsim
from fieldsim.equations import Model, laplacian

m = Model("fitzhugh-nagumo")
fast, slow = m.parameter("fast", "ms", default=1), m.parameter("slow", "ms", default=20)
reach = m.parameter("reach", "mm", default=1)
u, w = m.variable("u", "1"), m.variable("w", "1")
m.first_order(u, tau=fast, drive=u - u**3 / 3 - w + reach**2 * laplacian(u))
m.first_order(w, tau=slow, drive=u + 0.7 - w / 2)

# Half of the sheet is excited, and the half across it is refractory.
y, x = np.indices((200, 200))
start = {"u": np.where(x < 100, 2.0, -1.0), "w": np.where(y < 100, 1.0, -0.6)}
frames = fieldsim.run(
    {
        "model": m,
        "grid": {"shape": [200, 200], "spacing": "0.8 mm", "boundary": "reflecting"},
        "time": {"duration": "500 ms"},
        "initial": {"values": start},
        "record": {"variables": ["u", "w"], "every": "5 ms"},
    }
)

plt.imshow(frames["u"][-1], extent=(0, 160, 0, 160), origin="lower")
plt.colorbar(label="u")
plt.gca().set(xlabel="x (mm)", ylabel="y (mm)", title="After 500 ms")
plt.show()
