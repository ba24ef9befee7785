"""The corticothalamic model in gains."""

import difflib
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from fieldsim.eeg.fitting.likelihood import Bins
from fieldsim.eeg.reading.channels import Array
from fieldsim.equations import Model, delayed
from fieldsim.errors import BadInput, suggestion, warn
from fieldsim.host.cache import assembled
from fieldsim.host.compiler import find_compiler
from fieldsim.host.native import call, structure
from fieldsim.runfile.resolve import Source, blaming, load_run
from fieldsim.theory.linear_code import LinearCode
from fieldsim.theory.problem import Problem

# Assadzadeh et al., in SI units. Their A_EMG ends at 1e-15, which a clean spectrum shows.
RANGES = {
    "G_ee": (0, 20),
    "G_ei": (-40, 0),
    "G_ese": (0, 40),
    "G_esre": (-40, 0),
    "G_srs": (-5, 0),
    "alpha": (10, 100),
    "beta": (100, 800),
    "t0": (0.075, 0.140),
    "f_EMG": (10, 50),
    "A_EMG": (1e-17, 1e-12),
}
# What a fit holds fixed.
CORTEX = {"gamma_e": 116.0, "r_e": 0.086}
LOOPS = ("X", "Y", "Z")
UNITS = {"alpha": "1/s", "beta": "1/s", "t0": "s", "f_EMG": "Hz"}
# The sheet's side in metres; the wavenumber in rad/m at which its EEG has lost all but 1/e of its
# power; and the density of its input.
SIDE, K0, _NOISE_POWER = 0.5, 10.0, 1e-10


@cache
def _derived_code() -> LinearCode:
    """The field equations for small changes, in which all that matters of a loop is its gain."""
    m = Model("gains")
    units = UNITS | {"gamma_e": "1/s", "r_e": "m"}
    p = {name: m.parameter(name, units.get(name, "1")) for name in (*RANGES, *CORTEX)}
    phi_e, cortex, relay, reticular = (m.variable(n, "1") for n in ("phi_e", "e", "s", "r"))
    late, alpha, beta = delayed(phi_e, p["t0"]), p["alpha"], p["beta"]
    for population, received in (
        (cortex, p["G_ee"] * phi_e + p["G_ei"] * cortex + relay),
        (relay, p["G_ese"] * late + reticular + m.input("phi_n", "1")),
        (reticular, p["G_esre"] * late + p["G_srs"] * relay),
    ):
        m.synapse(population, rate=alpha, second_rate=beta, drive=alpha * beta * received)
    m.wave(phi_e, rate=p["gamma_e"], speed=p["gamma_e"] * p["r_e"], source=cortex)
    return LinearCode(m, m.written_out(), ["phi_n"], phi_e, list(p))


def _modes() -> list[Any]:
    """Those with up to four cycles along each side, as the kernel's `Modes`."""
    squared_cycles, alike = np.unique(np.square(np.mgrid[-4:5, -4:5]).sum(0), return_counts=True)
    cell = (2 * np.pi / SIDE) ** 2
    weights = _NOISE_POWER * cell * alike * np.exp(-squared_cycles * cell / K0**2)
    return [-squared_cycles * cell, weights, len(weights)]


def loop_strengths(parameters: Array) -> dict[str, Array]:
    """X, Y and Z of parameters in the order of `RANGES`, along the last axis."""
    ee, ei, ese, esre, srs, alpha, beta, *_ = np.moveaxis(parameters, -1, 0)
    return {
        "X": ee / (1 - ei),
        "Y": (ese + esre) / ((1 - srs) * (1 - ei)),
        "Z": -srs * alpha * beta / (alpha + beta) ** 2,
    }


class Kernel:
    """Each method takes parameters as [state, parameter]."""

    def __init__(self, cortex: Mapping[str, float] = CORTEX) -> None:
        values = np.r_[np.zeros(len(RANGES)), [cortex[name] for name in CORTEX]]
        self.theory = [values, None, 0, *_modes(), *_modes()]
        source = assembled("eeg/fit_gains.c", _derived_code().text, DOUBLE=1)
        self.library = find_compiler().load(source)

    def spectra(self, parameters: Array, frequency: Array | Bins) -> Array:
        bins = frequency if isinstance(frequency, Bins) else Bins(frequency)
        states = np.ascontiguousarray(parameters, np.float64)
        power = np.empty((len(states), len(bins.points)))
        theory = structure(self.theory)
        data = structure(bins.data(np.ones(len(bins.frequency)), 1, False))
        call(self.library.fieldsim_spectra, theory, data, states, len(states), power)
        return bins.expected(power)

    def unstable_zeros(self, parameters: Array, nearest: Array | None = None) -> NDArray[np.int64]:
        """`nearest` gets the frequency at which each state is closest to changing its count."""
        states, theory = np.ascontiguousarray(parameters, np.float64), structure(self.theory)
        zeros = np.empty(len(states), np.int64)
        call(self.library.fieldsim_unstable_roots, theory, states, len(states), zeros, nearest)
        return zeros


def gain_spectrum(gains: Mapping[str, float], frequency: ArrayLike) -> xr.DataArray:
    """Give the closed-form corticothalamic spectrum, for G_esn = 1 and a noise of 1e-5.

    Parameters
    ----------
    gains : dict
        G_ee, G_ei, G_ese, G_esre, G_srs, alpha and beta (1/s) and t0 (s); and perhaps f_EMG (Hz),
        A_EMG, gamma_e (116 /s) and r_e (0.086 m).
    frequency : array
        In Hz.

    Returns
    -------
    xarray.DataArray
        The power over frequency. The attributes give X, Y, Z, the `unstable_zeros` and `stable`.
    """
    values = {"f_EMG": 40.0, "A_EMG": 0.0} | CORTEX | dict(gains)
    if missing := [name for name in RANGES if name not in values]:
        raise BadInput(f"the gains lack {missing[0]}. {suggestion(missing[0], gains)}")
    for name in set(values) - {*RANGES, *CORTEX, *LOOPS, "G_esn"}:
        if near := difflib.get_close_matches(str(name), [*RANGES, *CORTEX], 1, cutoff=0.8):
            warn(f'the gains have no "{name}", so it is not used. Did you mean "{near[0]}"?')
    if not (values["gamma_e"] > 0 and 0 <= values["r_e"] < 1):
        raise BadInput("gamma_e must be positive, and r_e in metres.")
    state = np.array([[float(values[name]) for name in RANGES]])
    if not (
        np.isfinite(state).all() and state[0, 1] <= 0 < state[0, 5:9].min() and state[0, 7] < 1
    ):
        raise BadInput("G_ei must be negative, alpha, beta and f_EMG positive, and t0 in seconds.")
    kernel, hertz = Kernel(values), np.atleast_1d(np.asarray(frequency, np.float64))
    zeros = int(kernel.unstable_zeros(state)[0])
    facts = {name: float(strength[0]) for name, strength in loop_strengths(state).items()}
    return xr.DataArray(
        kernel.spectra(state, hertz)[0],
        {"frequency": ("frequency", hertz, {"units": "Hz"})},
        attrs=facts | {"unstable_zeros": zeros, "stable": not zeros},
    )


def loop_gains(source: Source, *, set: Mapping[str, Any] | None = None) -> dict[str, float]:
    """Work out the gains of a corticothalamic run at its resting state.

    Parameters
    ----------
    source : path or dict
        A run file, or a dictionary with the same keys.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.

    Returns
    -------
    dict
        What `gain_spectrum` takes, with G_esn, X, Y and Z.
    """
    run = load_run(source, set)
    with blaming(run.origin):
        if run.model_key != "corticothalamic":
            raise BadInput(f"loop gains belong to the corticothalamic model, not {run.model.name}.")
        problem = Problem(run, "grid")
        values, state = problem.values, problem.described(problem.values, problem.start())
        if state["prolongation"] != 1:
            raise BadInput(
                "loop gains assume that all synapses have the same rates, which propofol and "
                "lambda_i change. Leave them out, or use `predicted_spectrum`."
            )
    rates = {a: state[f"Q_{a}"] for a in "ers"}
    slopes = {a: rate * (1 - rate / values["Q_max"]) / values["sigma"] for a, rate in rates.items()}
    g = {name[3:]: slopes[name[3]] * nu for name, nu in values.items() if name.startswith("nu_")}
    gains = {
        "G_ee": g["ee"],
        "G_ei": g["ei"],
        "G_ese": g["es"] * g["se"],
        "G_esre": g["es"] * g["sr"] * g["re"],
        "G_srs": g["sr"] * g["rs"],
        **{name: values[name] for name in ("alpha", "beta", "t0")},
    }
    strengths = loop_strengths(np.array(list(gains.values())))
    gains |= {name: values[name] for name in CORTEX}
    return gains | {"G_esn": g["es"] * g["sn"]} | {n: float(v) for n, v in strengths.items()}
