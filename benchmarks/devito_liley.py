"""Canonical Liley in ten fields with the `central` scheme, written for Devito.

Run alone, it prints the kernel's speed as JSON. Devito has no torus, so its edges are left at
rest: that spares it work, and changes nothing inside the sheet until a wave arrives.
"""

import argparse
import json
import math
import time

import numpy as np
from devito import Eq, Grid, Operator, TimeFunction, configuration, exp

STEP = 250e-6
# The alpha run's equilibrium, in mV and 1/s.
REST = {
    "h_e": -62.818824,
    "h_i": -64.180220,
    "I_ee": 114.639909,
    "I_ei": 106.485063,
    "I_i": 73.801105,
    "Phi": 25939.389,
}


def build(size, dtype, dt=STEP, spacing=1e-3, threads=1):
    """The operator and its fields. `Phi` is stored less its rest value, so its halo is at rest."""
    configuration["log-level"] = "ERROR"
    configuration["language"] = "openmp" if threads > 1 else "C"
    grid = Grid(shape=(size, size), extent=((size - 1) * spacing,) * 2, dtype=dtype)
    names = [*REST, "d_I_ee", "d_I_ei", "d_I_i", "d_Phi"]
    f = {n: TimeFunction(name=n, grid=grid, space_order=2 if n == "Phi" else 0) for n in names}
    for name, value in REST.items():
        f[name].data[:] = 0 if name == "Phi" else value
    Phi = f["Phi"] + REST["Phi"]

    def rate(h):
        return 500 / (1 + exp(-math.sqrt(2) / 5 * (h + 50)))

    def second_order(name, g, force):
        u, d = f[name], f[f"d_{name}"]
        return [
            Eq(d.forward, (1 - g * dt) / (1 + g * dt) * d + dt / (1 + g * dt) * force),
            Eq(u.forward, u + dt * d.forward),
        ]

    def synapse(name, gamma, peak, pulses):
        return second_order(name, gamma, math.e * peak * gamma * pulses - gamma**2 * f[name])

    def membrane(name, tau, excitation):
        def slope(h, I_e, I_i):
            return (-70 - h + (45 - h) * (1 / 115) * I_e + (-90 - h) * (1 / 20) * I_i) * (1 / tau)

        h, I_e, I_i = f[name], f[excitation], f["I_i"]
        first = slope(h, I_e, I_i)
        second = slope(h + dt * first, I_e.forward, I_i.forward)
        return [Eq(h.forward, h + dt / 2 * (first + second))]

    S_e, S_i = rate(f["h_e"]), rate(f["h_i"])
    equations = [
        *synapse("I_ee", 300, 0.18, 3034 * S_e + Phi + 5000),
        *synapse("I_ei", 300, 0.18, 3034 * S_e + Phi),
        *synapse("I_i", 65, 0.37, 536 * S_i),
        *second_order("Phi", 80, 80**2 * (2000 * S_e - Phi) + 1.5 * 2**2 * f["Phi"].laplace),
        *membrane("h_e", 0.1, "I_ee"),
        *membrane("h_i", 0.02, "I_ei"),
    ]
    return Operator(equations, subs=grid.spacing_map, opt="advanced"), f


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=512)
    parser.add_argument("--precision", default="float32")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--save", help="write h_e after these steps from a central bump, as .npy")
    given = parser.parse_args()
    operator, fields = build(given.size, np.dtype(given.precision).type, threads=given.threads)
    arguments = {"nthreads": given.threads} if given.threads > 1 else {}
    axis = np.arange(given.size) - given.size // 2
    fields["h_e"].data[0] += 5 * np.exp(-(axis[:, None] ** 2 + axis**2) / (2 * 8**2))
    # One trial step compiles, and yields the forces. From them come the velocities half a step
    # before the start, which make the ordinary update equal the scheme's first step.
    operator.apply(time_m=0, time_M=0, **arguments)
    for name, g in (("I_ee", 300), ("I_ei", 300), ("I_i", 65), ("Phi", 80)):
        velocity = fields[f"d_{name}"].data
        velocity[0] = -velocity[1] * (1 + g * STEP) / 2
    started = time.perf_counter()
    operator.apply(time_m=0, time_M=given.steps - 1, **arguments)
    seconds = time.perf_counter() - started
    if given.save:
        np.save(given.save, np.array(fields["h_e"].data[given.steps % 2]))
    print(json.dumps({"site_steps_per_s": given.size**2 * given.steps / seconds}))


if __name__ == "__main__":
    main()
