"""Canonical Liley in ten fields with the `central` or `multirate` scheme, written for Devito.

Run alone, it prints the kernel's speed as JSON. Devito has no torus, so its edges are left at
rest: that spares it work, and changes nothing inside the sheet until a wave arrives.
"""

import argparse
import json
import math
import time

import numpy as np
from devito import Eq, Function, Grid, Operator, TimeFunction, configuration, exp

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


def build(size, dtype, substeps=1, spacing=1e-3, threads=1):
    """The operator and its fields. `Phi` is stored less its rest value, so its halo is at rest.
    The wave always takes steps of STEP, and all else one of `substeps` times that."""
    dt = substeps * STEP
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

    def leap(u, d, new_u, new_d, g, force, dt):
        return [
            Eq(new_d, (1 - g * dt) / (1 + g * dt) * d + dt / (1 + g * dt) * force),
            Eq(new_u, u + dt * new_d),
        ]

    def second_order(name, g, force):
        u, d = f[name], f[f"d_{name}"]
        return leap(u, d, u.forward, d.forward, g, force, dt)

    def wave_force(u, source):
        return 80**2 * (source - u - REST["Phi"]) + 1.5 * 2**2 * u.laplace

    def wave():
        """Between the step's ends, the wave lives in arrays of its own."""
        u, d = u0, d0 = f["Phi"], f["d_Phi"]
        if substeps == 1:
            return second_order("Phi", 80, wave_force(u, 2000 * S_e))
        first, rise, speed = (Function(name=n, grid=grid, space_order=0) for n in "abc")
        spare = [Function(name=f"spare{i}", grid=grid, space_order=2) for i in range(2)]
        equations = [Eq(first, 2000 * S_e), Eq(rise, 2000 * rate(f["h_e"].forward) - first)]
        for k in range(substeps):
            new = (u0.forward, d0.forward) if k == substeps - 1 else (spare[k % 2], speed)
            equations += leap(u, d, *new, 80, wave_force(u, first + k / substeps * rise), STEP)
            u, d = new
        return [Eq(each.lhs, each.rhs, implicit_dims=grid.time_dim) for each in equations]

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
        *membrane("h_e", 0.1, "I_ee"),
        *membrane("h_i", 0.02, "I_ei"),
        *wave(),
    ]
    return Operator(equations, subs=grid.spacing_map, opt="advanced"), f


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=512)
    parser.add_argument("--precision", default="float32")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--substeps", type=int, default=1)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--save", help="write h_e after these steps from a central bump, as .npy")
    given = parser.parse_args()
    dtype = np.dtype(given.precision).type
    operator, fields = build(given.size, dtype, given.substeps, threads=given.threads)
    arguments = {"nthreads": given.threads} if given.threads > 1 else {}
    axis = np.arange(given.size) - given.size // 2
    fields["h_e"].data[0] += 5 * np.exp(-(axis[:, None] ** 2 + axis**2) / (2 * 8**2))
    # One trial step compiles. At the start only the bump's extra firing exerts a force. From that
    # come the velocities half a step earlier, which make the ordinary update the scheme's first.
    operator.apply(time_m=0, time_M=0, **arguments)
    firing = 500 / (1 + np.exp(-math.sqrt(2) / 5 * (np.array(fields["h_e"].data[0]) + 50)))
    extra = firing - 500 / (1 + math.exp(-math.sqrt(2) / 5 * (REST["h_e"] + 50)))
    synaptic, dt = math.e * 0.18 * 300 * 3034 * extra, given.substeps * STEP
    fields["d_I_ee"].data[0] = fields["d_I_ei"].data[0] = -dt / 2 * synaptic
    fields["d_Phi"].data[0] = -STEP / 2 * 80**2 * 2000 * extra
    started = time.perf_counter()
    operator.apply(time_m=0, time_M=given.steps - 1, **arguments)
    seconds = time.perf_counter() - started
    if given.save:
        np.save(given.save, np.array(fields["h_e"].data[given.steps % 2]))
    simulated = given.steps * dt
    print(json.dumps({"seconds_per_simulated_s": seconds / simulated}))


if __name__ == "__main__":
    main()
