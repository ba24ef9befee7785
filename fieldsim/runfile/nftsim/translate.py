"""From a .conf file to a model and its run. A name ends in the number of its population or
connection: `Qmax_1`, `alpha_3`, `nu_3`."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import sympy

from fieldsim.equations import Max, atan, delayed, exp
from fieldsim.errors import BadInput
from fieldsim.runfile.nftsim.conf import POLYNOMIALS, Conf, Part
from fieldsim.runfile.nftsim.draft import Draft, quantity
from fieldsim.runfile.nftsim.stimuli import stimulus_rate

_PLASTIC = ("CaDP", "BCM")


def translate(conf: Conf) -> dict[str, Any]:
    """A run's table, whose model is a `Model`."""
    draft = Draft(conf)
    for p, population in conf.populations.items():
        draft.constant(f"Q0_{p}", "1/s", population.rate)
    dendrites = _alike_dendrites(conf)
    for k, members in dendrites.items():
        start = sum(_first_potential(draft, member) for member in members)
        text = f"potential of dendrite {' + '.join(map(str, members))}"
        draft.model.variable(f"psp_{k}", "V", text, initial=start)
    for p, population in conf.populations.items():
        if population.firing:
            _firing(draft, p, population.firing)
        else:
            rate = stimulus_rate(draft, f"drive_{p}", population, 0)
            draft.model.expression(f"Q_{p}", "1/s", rate, "rate of a stimulus")
    for k in conf.connections:
        _propagator(draft, k)
    for p, population in conf.populations.items():
        if population.firing and "Lambda" in population.firing.keys:
            _glutamate(draft, p, population.firing)
    for k, members in dendrites.items():
        _dendrite(draft, k, sum(_coupling(draft, j) * draft[f"phi_{j}"] for j in members))
    if not conf.connections:
        # Every model has a state, and this one has only stimuli.
        idle = draft.model.variable("idle", "1", initial=0)
        draft.model.first_order(idle, tau=draft.constant("tau_idle", "s", 1), drive=-idle)
    return _table(draft)


def _sigmoid(value: sympy.Expr, threshold: sympy.Expr, steepness: sympy.Expr) -> sympy.Expr:
    return 1 / (1 + exp(steepness * (threshold - value)))


def _alike_dendrites(conf: Conf) -> dict[int, list[int]]:
    """Dendrites are linear, so those of a population with the same rates act as one. It has the
    number of the first. One that is written out stays by itself."""
    written = {variable for _, variable in conf.outputs}
    groups: dict[Hashable, list[int]] = {}
    for k, connection in conf.connections.items():
        dendrite = connection.dendrite
        is_apart = dendrite.kind == "Ramp" or f"psp_{k}" in written
        kind = k if is_apart else (connection.target, dendrite["alpha"], dendrite["beta"])
        groups.setdefault(kind, []).append(k)
    return {members[0]: members for members in groups.values()}


def _first_potential(draft: Draft, k: int) -> sympy.Expr:
    connection = draft.conf.connections[k]
    coupling, rate = connection.coupling, draft[f"Q0_{connection.source}"]
    if "V" in connection.dendrite.keys:
        return draft.constant(f"V0_{k}", "V", connection.dendrite["V"])
    is_steady = coupling.kind in _PLASTIC or (coupling.kind == "Map" and len(coupling["nu"]) == 1)
    return rate * draft.constant(f"nu_{k}" if is_steady else f"nu0_{k}", "V s", coupling["first"])


def _firing(draft: Draft, p: int, firing: Part) -> None:
    m = draft.model

    def key(name: str, unit: str) -> sympy.Symbol:
        return draft.constant(f"{name}_{p}", unit, firing[name])

    names = (f"psp_{k}" for k in draft.conf.incoming(p))
    potentials = sum(draft[name] for name in names if name in m.declared)
    V = m.expression(f"V_{p}", "V", potentials, "soma potential")
    if firing.kind in POLYNOMIALS:
        rising = enumerate(reversed(POLYNOMIALS[firing.kind].split(", ")))
        rate = sum(key(name, f"s^-1 V^{-n}" if n else "1/s") * V**n for n, name in rising)
    else:
        threshold = key("Theta", "V") if firing.kind == "Sigmoid" else _threshold(draft, p, firing)
        rate = key("Qmax", "1/s") * _sigmoid(V, threshold, 1 / key("Sigma", "V"))
    Q = m.expression(f"Q_{p}", "1/s", rate, "firing rate")
    if firing.kind == "Bursting":
        X, H = draft[f"XTilde_{p}"], draft[f"HTilde_{p}"]
        m.first_order(X, tau=key("taux", "s"), drive=Max(0, key("ax", "s") * Q) - X)
        m.first_order(H, tau=key("tauh", "s"), drive=3 * X - H)


def _threshold(draft: Draft, p: int, firing: Part) -> sympy.Symbol:
    """Of bursting cells, which two slow currents move."""
    currents = []
    for letter in "XH":
        usual = firing[f"g{letter}"]
        times = firing.keys.get(f"t{letter.lower()}", [0, 0, 0, 0])
        g = draft.trapezoid(
            f"g{letter}_{p}", "1", usual, firing.keys.get(f"g{letter}2", usual), times
        )
        draft.model.expression(f"g{letter}_now_{p}", "1", g)
        currents.append(
            g * draft.model.variable(f"{letter}Tilde_{p}", "1", initial=firing[f"{letter}tilde"])
        )
    ic, mu = (
        draft.constant(f"ic_{p}", "1", firing["ic"]),
        draft.constant(f"mu_{p}", "V^-1", firing["mu"]),
    )
    threshold = (ic - 0.206 * currents[0] + 0.029 * currents[1]) / mu
    return draft.model.expression(f"modtheta_{p}", "V", threshold, "firing threshold")


def _arriving(draft: Draft, k: int) -> sympy.Expr:
    """The source's rate, after the connection's delay."""
    connection, m = draft.conf.connections[k], draft.model
    p, delays = connection.source, connection.propagator["Tau"]
    if not any(delays):
        return draft[f"Q_{p}"]
    if (population := draft.conf.populations[p]).firing:
        if f"Q_{p}" not in m.pasts:
            m.past(draft[f"Q_{p}"], draft[f"Q0_{p}"])
        return delayed(draft[f"Q_{p}"], draft.by_node(f"Tau_{k}", "s", delays))
    if len(set(delays)) > 1:
        raise BadInput(f"Propagator {k} delays a stimulus by node. Give it a single Tau.")
    alike = (
        j
        for j, c in draft.conf.connections.items()
        if (c.source, c.propagator["Tau"]) == (p, delays)
    )
    if (first := next(alike)) == k:
        m.expression(
            f"Q_via_{k}", "1/s", stimulus_rate(draft, f"drive_via_{k}", population, delays[0])
        )
    return draft[f"Q_via_{first}"]


def _propagator(draft: Draft, k: int) -> None:
    conf, m = draft.conf, draft.model
    connection, arriving = conf.connections[k], _arriving(draft, k)
    propagator = connection.propagator
    if propagator.kind == "Map":
        m.expression(f"phi_{k}", "1/s", arriving, "axonal field")
        return
    start = propagator.keys.get("phi", draft[f"Q0_{connection.source}"])
    phi = m.variable(f"phi_{k}", "1/s", "axonal field", initial=start)
    gamma = draft.constant(f"gamma_{k}", "1/s", propagator["gamma"])
    if propagator.kind.startswith("Wave") and conf.nodes > 1:
        # Each wave's spacing is its source's, and the grid has only one.
        stretch = _length(conf) / conf.populations[connection.source].length
        reach = draft.constant(f"Range_{k}", "m", propagator["Range"]) * (
            1 if stretch == 1 else stretch
        )
        m.wave(phi, rate=gamma, speed=gamma * reach, source=arriving)
    else:
        m.synapse(phi, rate=gamma, drive=gamma**2 * arriving)


def _length(conf: Conf) -> float:
    waves = (c.source for c in conf.connections.values() if c.propagator.kind.startswith("Wave"))
    return conf.populations[next(waves, 1)].length


def _glutamate(draft: Draft, p: int, firing: Part) -> None:
    if firing["tGlu"] <= 0:
        if firing["Lambda"]:
            raise BadInput(f"Population {p} has a Lambda, so give it a tGlu above zero.")
        return
    released = 0
    for k in draft.conf.incoming(p):
        coupling = draft.conf.connections[k].coupling
        is_by_node = coupling.kind == "Map" and len(coupling["nu"]) > 1
        if coupling["first"] > 0 and not is_by_node:
            released += draft[f"phi_{k}"]
    glutamate = draft.model.variable(f"glutamate_{p}", "1", "in mol/L", initial=0)
    tau, share = (
        draft.constant(f"{n}_{p}", unit, firing[n]) for n, unit in (("tGlu", "s"), ("Lambda", "1"))
    )
    draft.model.first_order(glutamate, tau=tau, drive=tau * share * released - glutamate)


def _coupling(draft: Draft, k: int) -> sympy.Symbol:
    coupling = draft.conf.connections[k].coupling
    if coupling.kind in _PLASTIC:
        return _plastic(draft, k, coupling)
    if coupling.kind == "Map":
        nu = draft.by_node(f"nu_{k}", "V s", coupling["nu"])
    elif coupling.kind == "Ramp":
        nu = draft.scheduled(f"nu_{k}", "V s", coupling["timepoints"], coupling["nu"])
    else:
        nu = _arctangents(draft, k, coupling)
    return draft.model.expression(f"nu_now_{k}", "V s", nu, "strength of a coupling")


def _arctangents(draft: Draft, k: int, coupling: Part) -> sympy.Expr:
    """Scaled by its extremes over the run's whole seconds."""
    names = "t_half_up", "t_half_down", "delta"
    up, down, delta = (coupling[name] for name in names)
    seconds = np.arange(min(math.ceil(draft.conf.time), 10**7))
    sampled = np.arctan((seconds - up) / delta) - np.arctan((seconds - down) / delta)
    if not np.ptp(sampled):
        raise BadInput(
            f"Coupling {k} is a DiffArctan that is the same at each whole second. Lengthen Time."
        )
    up, down, delta = (draft.constant(f"{name}_{k}", "s", coupling[name]) for name in names)
    least, most = (draft.constant(f"{n}_{k}", "V s", coupling[n]) for n in ("nu_min", "nu_max"))
    shape = atan((draft.model.time - up) / delta) - atan((draft.model.time - down) / delta)
    return least + (most - least) * (shape - float(sampled.min())) / float(np.ptp(sampled))


def _plastic(draft: Draft, k: int, coupling: Part) -> sympy.Symbol:
    """Calcium enters through NMDA receptors, and its level potentiates or depresses."""
    m, target = draft.model, draft.conf.connections[k].target

    def key(name: str, unit: str) -> sympy.Symbol:
        return draft.constant(f"{name}_{k}", unit, coupling[name])

    glutamate = draft[f"glutamate_{target}"] if f"glutamate_{target}" in m.declared else 0
    V, first, highest = draft[f"V_{target}"], key("nu", "V s"), key("nu_max", "V s")
    nu = m.variable(f"nu_now_{k}", "V s", "strength of a coupling", initial=first)
    aim = m.variable(f"nutilde_{k}", "V s", "the strength that it tends to", initial=first)
    calcium = m.variable(f"Ca_{k}", "1", "in mol/L", initial=1e-8)
    conductance = usual = key("gNMDA", "s^-1 V^-1")
    if coupling.kind == "BCM":
        conductance = m.variable(f"gNMDA_now_{k}", "s^-1 V^-1", initial=usual)
        tau = key("t_BCM", "s")
        recovery = tau * (usual - conductance) / key("t_rec", "s")
        m.first_order(conductance, tau=tau, drive=recovery - conductance * (aim / nu - 1))

    bound = m.expression(f"bound_{k}", "1", _sigmoid(glutamate, key("glu_0", "1"), key("B", "1")))
    reversal, half = draft.constant("V_Ca", "V", 0.195), draft.constant("V_Mg", "V", 0.0455)
    unblocked = _sigmoid(V, half, draft.constant("slope_Mg", "V^-1", 62))
    H, tau = m.expression(f"H_{k}", "V", (reversal - V) * unblocked), key("tCa", "s")
    m.first_order(calcium, tau=tau, drive=tau * conductance * bound * H - calcium)

    potentiated, depressed = (_sigmoid(calcium, key(n, "1"), 4e7) for n in ("Pth", "Dth"))
    resting, z = key("xyth", "1/s"), key("z", "1/s")
    rise = resting + key("x", "1/s") * potentiated
    fall = resting * (highest - first) / first + key("y", "1/s") * (depressed - potentiated)
    m.first_order(aim, tau=1 / z, drive=(rise * (highest - aim) - fall * aim) / z)
    m.synapse(nu, rate=z, drive=z**2 * aim)
    return nu


def _dendrite(draft: Draft, k: int, arriving: sympy.Expr) -> None:
    dendrite = draft.conf.connections[k].dendrite
    if dendrite.kind == "Ramp":
        alpha, beta = (
            draft.trapezoid(
                f"{name}_{k}", "1/s", dendrite[name], dendrite[f"{name}2"], dendrite["t"]
            )
            for name in ("alpha", "beta")
        )
        draft.model.expression(f"beta_now_{k}", "1/s", beta)
    else:
        alpha, beta = (draft.constant(f"{n}_{k}", "1/s", dendrite[n]) for n in ("alpha", "beta"))
    drive = alpha * beta * arriving
    draft.model.synapse(draft[f"psp_{k}"], rate=alpha, second_rate=beta, drive=drive)


def _table(draft: Draft) -> dict[str, Any]:
    conf, step = draft.conf, draft.conf.step
    neural = [p for p, population in conf.populations.items() if population.firing]
    draft.model.output(draft[f"Q_{next(iter(neural), 1)}"])
    # Frames lie at multiples of their interval, and NFTsim's rows count from its Start.
    record: dict[str, Any] = {"every": quantity(math.gcd(conf.start, conf.interval) * step, "s")}
    if conf.start:
        record["start"] = quantity((conf.start + conf.interval) * step, "s")
    if conf.outputs:
        record["variables"] = list(dict.fromkeys(name for _, name in conf.outputs))
    if conf.output_nodes and conf.nodes > 1:
        record["sites"] = draft.sites(conf.output_nodes)
    stimuli = [each for population in conf.populations.values() for each in population.stimuli]
    seeds = (abs(int(each["Ranseed"])) % 2**63 for each in stimuli if "Ranseed" in each.keys)
    time = {"duration": quantity(conf.steps * step, "s"), "step": quantity(step, "s")}
    return {
        "model": draft.model,
        "seed": next(seeds, 0),
        "grid": {
            "shape": list(conf.shape),
            "spacing": quantity(_length(conf) / conf.shape[1], "m"),
        },
        "time": time | {"precision": "float64"},
        **draft.table,
        "record": record,
    }
