"""Where NFTsim departs from its own equations by enough to show. fieldsim follows the equations."""

from collections.abc import Iterator

from fieldsim.runfile.nftsim.conf import Conf

_NOTABLE = 0.02


def differences(conf: Conf) -> Iterator[str]:
    """Each as a sentence."""
    for p, population in conf.populations.items():
        for stimulus in population.stimuli:
            for key in {"Width", "TMS width"} & set(stimulus.keys):
                if (
                    0 < (steps := stimulus[key] / conf.step) < 1 / _NOTABLE
                    and stimulus.kind != "PulseSigmoid"
                ):
                    yield (
                        f"a pulse of Population {p} is {steps:.3g} steps wide, and NFTsim may make "
                        f"it a step wider: by {1 / steps:.0%}"
                    )
        delays = {c.propagator["Tau"][0] for c in conf.connections.values() if c.source == p}
        if len(delays) > 1 and any(each.kind.startswith("White") for each in population.stimuli):
            yield (
                f"the noise of Population {p} leaves with several delays. In NFTsim they share "
                "one noise, and here each delay has its own"
            )
        if population.firing and "gH2" in population.firing.keys:
            yield f"NFTsim times the rise of gH in Population {p} by tx1 and tx2"
    for k, connection in conf.connections.items():
        propagator = connection.propagator
        for delay in filter(None, set(propagator["Tau"])):
            steps = min(delay / conf.step, 1 / _NOTABLE**2)
            if int(steps) <= 1 or steps % 1 > _NOTABLE * steps:
                yield f"Propagator {k} has a delay of {steps:.3g} steps, which NFTsim cuts short"
                break
        if conf.nodes > 1 and propagator.kind == "WaveLegacy":
            yield f"Propagator {k} is a WaveLegacy, which here has five points and not nine"
        if propagator.kind.startswith("Wave") and conf.shape[0] != conf.shape[1]:
            yield f"NFTsim overflows on the wave of Propagator {k}, since the grid is no square"
        if conf.nodes > 1 and connection.coupling.kind in ("CaDP", "BCM"):
            yield f"NFTsim drives all nodes with the first one's plastic nu in Coupling {k}"
        if connection.dendrite.keys.get("V"):
            yield f"NFTsim starts Dendrite {k} at zero, and not at its V"
