"""From loop gains to a corticothalamic run that rests at them.

Gains do not fix the firing rates, so those are chosen. With the rates, the three balances of the
resting state determine the strengths.
"""

import math
from collections.abc import Mapping
from typing import Any

from fieldsim.eeg.fitting.model import CORTEX, K0, SIDE

# In 1/s, and mV. The sigmoid is the waking one of Robinson et al. (2004).
RATES = {"e": 10.0, "r": 20.0, "s": 10.0}
_Q_MAX, _SIGMA, _THETA, _PHI_N = 340.0, 3.8, 12.9, 20.0
# A weaker link from the thalamus would need absurdly strong ones back to it.
_LEAST_G_ES = 1.0
_SITES = 16


def run_of_gains(gains: Mapping[str, float]) -> dict[str, Any]:
    """A run file's table. The threshold is raised until every strength has its proper sign."""
    theta = _THETA
    while (strengths := _strengths(gains, theta)) is None:
        theta += 0.5
    parameters = {f"nu_{name}": f"{value!r} mV s" for name, value in strengths.items()}
    parameters |= {"Q_max": f"{_Q_MAX} /s", "sigma": f"{_SIGMA} mV", "theta": f"{theta:.1f} mV"}
    parameters |= {name: f"{gains[name]!r} /s" for name in ("alpha", "beta")}
    parameters |= {"t0": f"{gains['t0']!r} s", "gamma_e": f"{CORTEX['gamma_e']} /s"}
    # Smoothed noise weighs the modes as the fit's volume conduction does.
    wavelength = 2 * math.pi / (K0 * math.sqrt(math.log(2)))
    noise = {"density": "1 /s", "cutoff_wavelength": f"{wavelength:.6f} m"}
    return {
        "model": "corticothalamic",
        "parameters": parameters | {"r_e": f"{CORTEX['r_e']} m"},
        "grid": {"shape": [_SITES, _SITES], "spacing": f"{SIDE / _SITES} m"},
        "time": {"duration": "120 s"},
        "input": {"phi_n": {"mean": f"{_PHI_N} /s", **noise}},
        "record": {"variables": ["phi_e"], "every": "4 ms"},
    }


def _strengths(gains: Mapping[str, float], theta: float) -> dict[str, float] | None:
    Q = RATES
    V = {a: theta + _SIGMA * math.log(Q[a] / (_Q_MAX - Q[a])) for a in Q}
    slope = {a: Q[a] * (1 - Q[a] / _Q_MAX) / _SIGMA for a in Q}
    G = {"ee": gains["G_ee"], "ei": gains["G_ei"]}
    G["es"] = (slope["e"] * V["e"] - (G["ee"] + G["ei"]) * Q["e"]) / Q["s"]
    if G["es"] < _LEAST_G_ES:
        return None
    G["se"], through_r = gains["G_ese"] / G["es"], gains["G_esre"] / G["es"]
    G["sr"] = (through_r * Q["e"] + gains["G_srs"] * Q["s"]) / (slope["r"] * V["r"])
    if G["sr"]:
        G["re"], G["rs"] = through_r / G["sr"], gains["G_srs"] / G["sr"]
    else:
        G["re"], G["rs"] = slope["r"] * V["r"] / Q["e"], 0
    G["sn"] = (slope["s"] * V["s"] - G["se"] * Q["e"] - G["sr"] * Q["r"]) / _PHI_N
    return {ab: gain / slope[ab[0]] for ab, gain in G.items()} if G["sn"] >= 0.1 else None
