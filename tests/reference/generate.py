"""Writes the reference results in this folder: `python tests/reference/generate.py`.

Each is the last frame of the run file of the same name, from classical Runge-Kutta in double
precision. Nothing here comes from fieldsim: the equations and values are stated anew, in mV, s
and m. What the two share is the problem, which includes the five-point Laplacian.
"""

from pathlib import Path

import numpy as np
from scipy.optimize import fsolve

ROWS, COLUMNS, SPACING, TILE = 32, 48, 0.002, 4
STEP = 25e-6


def neighbour_sum(u):
    return np.roll(u, 1, -1) + np.roll(u, -1, -1) + np.roll(u, 1, -2) + np.roll(u, -1, -2)


def laplacian(u):
    return (neighbour_sum(u) - 4 * u) / SPACING**2


def bump():
    """5 mV high and 8 mm wide, at y = 20 mm and x = 30 mm."""
    dy, dx = np.abs(np.arange(ROWS) * SPACING - 0.02), np.abs(np.arange(COLUMNS) * SPACING - 0.03)
    dy, dx = np.minimum(dy, ROWS * SPACING - dy), np.minimum(dx, COLUMNS * SPACING - dx)
    return 5 * np.exp(-(dy[:, None] ** 2 + dx**2) / (2 * 0.008**2))


def runge_kutta(slope, state, duration, step):
    for _ in range(round(duration / step)):
        k1 = slope(state)
        k2 = slope(state + step / 2 * k1)
        k3 = slope(state + step / 2 * k2)
        k4 = slope(state + step * k3)
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return state


# Pairs are (e, i) or (ee, ei), and fours are (ee, ei, ie, ii).
CANONICAL = {
    "h_rest": (-70, -70),
    "tau": (0.1, 0.02),
    "S_max": (500, 500),
    "mu": (-50, -50),
    "sigma": (5, 5),
    "h_eq": (45, 45, -90, -90),
    "Gamma": (0.18, 0.18, 0.37, 0.37),
    "gamma": (300, 300, 65, 65),
    "N_beta": (3034, 3034, 536, 536),
    "p": (5000, 0, 0, 0),
    "N_alpha": (2000, 2000),
    "Lambda": (40, 40),
    "v": 2,
    "r_abs": 0,
}
UNEQUAL = CANONICAL | {
    "h_rest": (-70, -68),
    "S_max": (500, 400),
    "mu": (-50, -49),
    "sigma": (5, 5.5),
    "h_eq": (45, 30, -90, -85),
    "Gamma": (0.18, 0.2, 0.37, 0.33),
    "gamma": (280, 340, 55, 70),
    "N_beta": (3034, 2800, 560, 536),
    "p": (5000, 300, 50, 0),
    "N_alpha": (2000, 1700),
    "Lambda": (40, 55),
    "v": 1.5,
    "r_abs": 0.001,
}


def liley(values, guess, duration, step):
    """h_e after a bump on the equilibrium near `guess`."""
    c = {name: np.reshape(value, (-1, 1, 1)) for name, value in values.items()}
    source, target = [0, 0, 1, 1], [0, 1, 0, 1]

    def firing(h):
        silent = (1 - c["r_abs"] * c["S_max"]) * np.exp(-np.sqrt(2) * (h - c["mu"]) / c["sigma"])
        return c["S_max"] / (1 + silent)

    def pulses(S, Phi):
        return c["N_beta"] * S[source] + np.concatenate([Phi, 0 * Phi]) + c["p"]

    def slope(state):
        h, psp, psp_rate, Phi, Phi_rate = np.split(state, [2, 6, 10, 12])
        S, gamma, decay = firing(h), c["gamma"], c["v"] * c["Lambda"]
        felt = (c["h_eq"] - h[target]) / np.abs(c["h_eq"] - c["h_rest"][target]) * psp
        h_rate = (c["h_rest"] - h + felt[:2] + felt[2:]) / c["tau"]
        psp_change = np.e * c["Gamma"] * gamma * pulses(S, Phi) - gamma**2 * psp
        Phi_change = decay**2 * (c["N_alpha"] * S[0] - Phi) + 1.5 * c["v"] ** 2 * laplacian(Phi)
        psp_change -= 2 * gamma * psp_rate
        Phi_change -= 2 * decay * Phi_rate
        return np.concatenate([h_rate, psp_rate, psp_change, Phi_rate, Phi_change])

    def resting(h):
        h = h.reshape(2, 1, 1)
        Phi = c["N_alpha"] * firing(h)[0]
        psp = np.e * c["Gamma"] / c["gamma"] * pulses(firing(h), Phi)
        return np.concatenate([h, psp, 0 * psp, Phi, 0 * Phi])

    rest = fsolve(lambda h: slope(resting(h))[:2].ravel(), guess, xtol=1e-12)
    state = resting(rest) + np.zeros((ROWS, COLUMNS))
    state[0] += bump()
    return runge_kutta(slope, state, duration, step)[0]


def jansen_rit(duration, step):
    """y1 - y2 after a bump in y1, from zero."""
    A, a, B, b, C, p = 3.25, 100, 22, 50, 135, 220
    K_wave, K_near, a_d, v, decay = 10, 15, 33, 1, 40

    def S(u):
        return 5 / (1 + np.exp(0.56 * (6 - u)))

    def slope(state):
        (y0, y1, y2, Phi, d), rates = state
        coupling = K_wave * Phi + K_near * neighbour_sum(d) / 4
        drives = [
            A * a * S(y1 - y2) - a**2 * y0,
            A * a * (p + 0.8 * C * S(C * y0) + coupling) - a**2 * y1,
            B * b * 0.25 * C * S(0.25 * C * y0) - b**2 * y2,
            decay**2 * (S(y1 - y2) - Phi) + 1.5 * v**2 * laplacian(Phi),
            a_d**2 * (S(y1 - y2) - d),
        ]
        dampings = np.reshape([a, a, b, decay, a_d], (5, 1, 1))
        return np.array([rates, drives - 2 * dampings * rates])

    state = np.zeros((2, 5, ROWS, COLUMNS))
    state[0, 1] = bump()
    final = runge_kutta(slope, state, duration, step)[0]
    return final[1] - final[2]


SOLUTIONS = {
    "liley-bump": lambda step: liley(CANONICAL, [-63.0, -64.0], 0.4, step),
    "liley-unequal": lambda step: liley(UNEQUAL, [-71.0, -70.0], 0.1, step),
    "jansen-rit-bump": lambda step: jansen_rit(0.3, step),
}


def last_frame(name, step=STEP):
    sheet = SOLUTIONS[name](step)
    return sheet.reshape(ROWS // TILE, TILE, COLUMNS // TILE, TILE).mean(axis=(1, 3))


if __name__ == "__main__":
    for name in SOLUTIONS:
        np.savetxt(Path(__file__).with_name(f"{name}.csv"), last_frame(name), "%.6f", ",")
