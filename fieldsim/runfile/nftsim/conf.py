"""What a .conf file says, in its own terms and in SI units."""

import math
from dataclasses import dataclass, field
from typing import Any

from fieldsim.runfile.nftsim.scanner import Scanner

MOST_NODES, _MOST_POPULATIONS, _MOST_STEPS = 2**24, 64, 2**40
POLYNOMIALS = {"Linear": "a, b", "Quadratic": "a, b, c", "Cubic": "a, b, c, d"}
_STIMULI = (
    *("Const", "Sine", "PulseRect", "PulseSine", "PulseSigmoid", "Burst", "PAS"),
    *("White", "WhiteCoherent"),
)
_PROPAGATORS = ("Map", "Harmonic", "HarmonicIntegral", "Wave", "WaveLegacy")
_COUPLINGS = ("Map", "Ramp", "DiffArctan", "CaDP", "BCM", "Matrix", "BCM-Spatial")


@dataclass
class Part:
    """A stimulus, a firing response, a dendrite, a propagator or a coupling, with its keys."""

    kind: str
    keys: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, key: str) -> Any:
        return self.keys[key]


@dataclass
class Population:
    """`rate` is its whole past. It has either a `firing` response or `stimuli`."""

    length: float
    rate: float
    firing: Part | None
    stimuli: list[Part]


@dataclass
class Connection:
    source: int
    target: int
    dendrite: Part = field(init=False)
    propagator: Part = field(init=False)
    coupling: Part = field(init=False)


@dataclass
class Conf:
    """Populations and connections count from 1, and so do nodes. `outputs` has the recorded
    variable for each column's name. `start` and `interval` count steps."""

    time: float
    step: float
    shape: tuple[int, int]
    populations: dict[int, Population] = field(default_factory=dict)
    connections: dict[int, Connection] = field(default_factory=dict)
    output_nodes: list[int] = field(default_factory=list)
    start: int = 0
    interval: int = 1
    outputs: list[tuple[str, str]] = field(default_factory=list)

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    @property
    def steps(self) -> int:
        return round(self.time / self.step)

    def incoming(self, population: int) -> list[int]:
        return [k for k, each in self.connections.items() if each.target == population]


def parse(text: str) -> Conf:
    keys = Scanner(text)
    keys.skip_to("Time")
    conf = Conf(keys.positive("Time"), keys.positive("Deltat"), _shape(keys))
    if not 0.5 < conf.time / conf.step < _MOST_STEPS:
        raise keys.error(f"Time / Deltat gives {conf.time / conf.step:.3g} steps. Check both.")
    keys.take("Connection matrix")
    if (count := len(keys.numbers("From"))) > _MOST_POPULATIONS:
        raise keys.error(f"there are {count} populations, and the most is {_MOST_POPULATIONS}.")
    for target in range(1, count + 1):
        for source, entry in enumerate(keys.numbers(f"To {target}", count), start=1):
            if entry:
                conf.connections[len(conf.connections) + 1] = Connection(source, target)
    for p in range(1, count + 1):
        conf.populations[p] = _population(keys, conf, p)
    for k, connection in conf.connections.items():
        keys.take(f"Propagator {k}")
        connection.propagator = _propagator(keys, conf)
    for k, connection in conf.connections.items():
        keys.take(f"Coupling {k}")
        connection.coupling = _coupling(keys, conf)
    _output(keys, conf)
    keys.require_end()
    return conf


def _shape(keys: Scanner) -> tuple[int, int]:
    nodes = keys.positive("Nodes")
    if nodes % 1 or nodes > MOST_NODES:
        raise keys.error(f'"Nodes:" must be a whole number up to {MOST_NODES}.')
    columns = keys.optional("Longside nodes", math.sqrt(nodes))
    if columns < 1 or columns % 1 or nodes % columns:
        raise keys.error(
            f'{nodes:.0f} nodes make no square. Give "Longside nodes:" that divide them.'
        )
    if keys.has("Topology"):
        keys.kind("the topology", ("Torus",))
    return int(nodes // columns), int(columns)


def _nodes(keys: Scanner, conf: Conf) -> list[int]:
    """None stands for all."""
    nodes = keys.any_numbers() if keys.has("Node") else []
    if any(node % 1 or not 1 <= node <= conf.nodes for node in nodes):
        raise keys.error(f'"Node:" must list whole numbers from 1 to {conf.nodes}.')
    return list(map(int, nodes))


def _population(keys: Scanner, conf: Conf, p: int) -> Population:
    keys.take(f"Population {p}")
    length = keys.positive("Length")
    if not conf.incoming(p):
        rate = keys.following("Mean") or 0.0
        keys.take("Stimulus")
        if not keys.has("Superimpose"):
            return Population(length, rate, None, [_stimulus(keys, conf)])
        stimuli: list[Part] = []
        count = keys.value_of("Superimpose")
        while len(stimuli) < count:
            keys.take("Stimulus")
            stimuli.append(_stimulus(keys, conf))
        return Population(length, rate, None, stimuli)
    population = Population(length, keys.number("Q"), _firing(keys), [])
    for k in conf.incoming(p):
        keys.take(f"Dendrite {k}")
        conf.connections[k].dendrite = _dendrite(keys)
    return population


def _firing(keys: Scanner) -> Part:
    keys.take("Firing")
    kind = keys.kind("a firing response", ("Function", "GlutamateResponse", "Bursting"))
    found: dict[str, Any] = {}
    if kind == "Bursting":
        found = {"Sigma": keys.positive("Sigma")} | keys.several("Qmax, Htilde, Xtilde, gX, gH, ic")
        found |= {key: keys.positive(key) for key in ("taux", "tauh")} | keys.several("ax, mu")
        for second, times in (("gX2", "tx"), ("gH2", "th")):
            if keys.has(second):
                found |= {second: keys.value_of(second), times: _four_times(keys, times)}
        return Part(kind, found)
    if kind == "GlutamateResponse":
        found = {key: keys.optional(key, 0) for key in ("Lambda", "tGlu")}
    keys.take("Function")
    function = keys.kind("a firing function", ("Sigmoid", *POLYNOMIALS))
    return Part(function, found | keys.several(POLYNOMIALS.get(function, "Theta, Sigma, Qmax")))


def _four_times(keys: Scanner, prefix: str) -> list[float]:
    times = [keys.number(f"{prefix}{i}") for i in range(1, 5)]
    if times != sorted(times):
        raise keys.error(f"{prefix}1 to {prefix}4 must not fall. Put them in order.")
    return times


def _steady_or(keys: Scanner, key: str) -> dict[str, float]:
    return {key: keys.value_of(key)} if keys.has(key) and keys.word() != "Steady" else {}


def _dendrite(keys: Scanner) -> Part:
    kind = keys.word()
    part = Part(
        kind, _steady_or(keys, "V") | {key: keys.positive(key) for key in ("alpha", "beta")}
    )
    if kind == "Ramp":
        part.keys |= {key: keys.positive(key) for key in ("alpha2", "beta2")}
        part.keys["t"] = _four_times(keys, "t")
    return part


def _propagator(keys: Scanner, conf: Conf) -> Part:
    part = Part(keys.kind("a propagator", _PROPAGATORS), _steady_or(keys, "phi"))
    part.keys["Tau"] = keys.values_of("Tau", 1, conf.nodes) if keys.has("Tau") else [0.0]
    if min(part["Tau"]) < 0:
        raise keys.error('"Tau:" must be zero or more.')
    if part.kind.startswith("Wave"):
        part.keys["Range"] = keys.positive("Range")
    elif keys.has("Range"):
        part.keys["Range"] = keys.value_of("Range")
    if part.keys.get("Range", 0) > 0 and keys.has("velocity"):
        part.keys["gamma"] = keys.positive_value_of("velocity") / part["Range"]
    elif part.kind != "Map":
        part.keys["gamma"] = keys.positive("gamma")
    else:
        keys.optional("gamma", 0)  # A map may have it, to no effect.
    return part


def _coupling(keys: Scanner, conf: Conf) -> Part:
    kind = keys.kind("a coupling", _COUPLINGS)
    if kind in ("Matrix", "BCM-Spatial"):
        raise keys.error(f"a {kind} coupling joins any two nodes, which fieldsim cannot do.")
    found: dict[str, Any] = {"first": keys.following("nu") or 0.0}
    if kind == "Map":
        found["nu"] = keys.numbers("nu", 1, conf.nodes)
    elif kind == "Ramp":
        found["nu"] = keys.numbers("nu")
        found["timepoints"] = times = keys.numbers("timepoints", len(found["nu"]))
        if times != sorted(times):
            raise keys.error('"timepoints:" must not fall. Put them in order.')
    elif kind == "DiffArctan":
        found |= keys.several("nu_min, nu_max") | {"delta": keys.positive("delta")}
        found |= keys.several("t_half_up, t_half_down")
    else:
        found |= keys.several("nu, nu_max, Dth, Pth, xyth, x, y, B, glu_0")
        for key, default in (("tCa", 0.05), ("gNMDA", 0.002), ("z", 0.01)):
            found[key] = keys.optional(key, default)
        if kind == "BCM":
            found |= {"t_BCM": keys.positive("t_BCM"), "t_rec": keys.optional("t_rec", 1000)}
    return Part(kind, found)


def _stimulus(keys: Scanner, conf: Conf) -> Part:
    kind = keys.kind("a stimulus", _STIMULI)
    found: dict[str, Any] = {"Onset": keys.optional("Onset", 0)}
    found |= {"Duration": keys.optional("Duration", math.inf), "Node": _nodes(keys, conf)}
    if kind == "Const":
        found |= keys.several("Mean")
    elif kind == "Sine":
        found |= keys.several("Amplitude") | {"Frequency": keys.positive("Frequency")}
    elif kind.startswith("Pulse"):
        found |= keys.several("Amplitude") | {"Width": keys.positive("Width")}
        found["Period"] = 1.0 if kind == "PulseSine" else math.inf
        if keys.has("Period"):
            found["Period"] = keys.positive_value_of("Period")
        elif kind != "PulseSine" and keys.has("Frequency"):
            found["Period"] = 1 / keys.positive_value_of("Frequency")
        if kind == "PulseSine":
            found["Phase"] = keys.optional("Phase", 0)
        found["Pulses"] = keys.optional("Pulses", 1)
        if kind == "PulseSigmoid":
            usual = max(found["Width"] / 16, conf.step)
            found["Sigma"] = keys.positive_value_of("Sigma") if keys.has("Sigma") else usual
    elif kind == "Burst":
        found |= keys.several("Amplitude")
        for key in ("Width", "Bursts", "Burst Frequency", "Oscillation Frequency", "On"):
            found[key] = keys.positive(key)
        found |= keys.several("Off")
    elif kind == "PAS":
        found |= keys.several("ISI")
        for wave in ("N20", "P25", "TMS"):
            found |= keys.several(f"{wave} width, {wave} height")
    else:
        found |= keys.several("Mean")
        found |= {"StdDev": keys.value_of("StdDev")} if keys.has("StdDev") else keys.several("ASD")
        found |= {"Ranseed": keys.value_of("Ranseed")} if keys.has("Ranseed") else {}
    return Part(kind, found)


def _output(keys: Scanner, conf: Conf) -> None:
    keys.take("Output")
    conf.output_nodes = _nodes(keys, conf)
    start, interval = keys.optional("Start", 0), keys.optional("Interval", conf.step)
    if start < 0 or interval <= conf.step / 2 or start + interval > conf.time + conf.step / 2:
        raise keys.error('"Start:" and "Interval:" leave no output. Keep them within "Time:".')
    conf.start, conf.interval = int(start / conf.step), round(interval / conf.step)
    for section in ("Population", "Dendrite", "Propagator", "Coupling"):
        keys.take(section)
        for number, wanted in keys.items():
            if number not in (conf.populations if section == "Population" else conf.connections):
                raise keys.error(f"there is no {section} {number} to write. Check the list.")
            fields = _fields(conf, section, number)
            if wanted and wanted not in fields:
                choices = ", ".join(fields)
                raise keys.error(f'{section} {number} has no "{wanted}". Choose from: {choices}.')
            title = section.replace("Population", "Pop")
            for name in [wanted] if wanted else fields:
                conf.outputs.append((f"{title}.{number}.{name}", f"{fields[name]}_{number}"))


def _fields(conf: Conf, section: str, number: int) -> dict[str, str]:
    """For each field, how its name in the model begins."""
    if section == "Population":
        if (firing := conf.populations[number].firing) is None:
            return {"Q": "Q"}
        if firing.kind != "Bursting":
            return {"Q": "Q", "V": "V"}
        same = {name: name for name in ("Q", "HTilde", "XTilde", "modtheta", "V")}
        return same | {"gX": "gX_now", "gH": "gH_now"}
    connection = conf.connections[number]
    if section == "Dendrite":
        return {"beta": "beta_now"} if connection.dendrite.kind == "Ramp" else {"V": "psp"}
    if section == "Propagator":
        return {"phi": "phi"}
    known = {"nu": "nu_now", "nutilde": "nutilde", "Ca": "Ca", "B": "bound", "H": "H"}
    known["gNMDA"] = "gNMDA_now"
    names = {"CaDP": "nutilde nu Ca B H", "BCM": "nu nutilde Ca B gNMDA"}
    return {name: known[name] for name in names.get(connection.coupling.kind, "nu").split()}
