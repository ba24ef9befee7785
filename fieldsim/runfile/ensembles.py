"""`run --vary`: from a run file and its varied keys to one `Run` with an ensemble."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldsim.description.ensemble import Axis, ByMember, Ensemble
from fieldsim.description.run import Run
from fieldsim.equations import Model
from fieldsim.equations.declarations import Input, Parameter
from fieldsim.equations.units import parse_quantity
from fieldsim.errors import BadInput, spelled_as, warn
from fieldsim.runfile.overrides import full_path
from fieldsim.runfile.resolve import Source, blaming, load_model_of, load_run
from fieldsim.runfile.variations import Variation, read_variation

MOST_MEMBERS = 2**20
_STIMULUS_UNITS = {"start": "s", "stop": "s", "width": "s", "frequency": "Hz"}
_STIMULUS_KEY = r"stimulus(?:\.(\d+))?\.(amplitude|start|stop|width|frequency)"
_MOST_CORNERED = 3


@dataclass(frozen=True)
class _Varied:
    """`targets` are what a variation sets: names of `Run.values`, or of an ensemble's settings.
    `numbers` are its values in working units."""

    variation: Variation
    targets: tuple[str, ...]
    numbers: NDArray

    @property
    def is_setting(self) -> bool:
        return self.targets[0] == "seed" or "." in self.targets[0]

    @property
    def telling(self) -> int:
        """The position of the value that asks most of the step, and switches no term off."""
        if self.targets[0].endswith((".amplitude", ".sd", ".frequency")):
            return int(np.abs(self.numbers).argmax())
        return 0

    def override(self, position: int) -> dict[str, Any]:
        return {self.variation.key: self.variation.setting(self.variation.values[position])}


def load_ensemble(source: Source, overrides: Mapping[str, Any], vary: Mapping[str, Any]) -> Run:
    """A plain run, if nothing is varied."""
    if not vary:
        return load_run(source, overrides)
    for key in set(vary) & set(overrides):
        warn(f"{key} is both set and varied. The varied values are used.")
    fixed = {key: value for key, value in overrides.items() if key not in vary}
    model = load_model_of(source, fixed)
    varied = [_varied(read_variation(key, given), model) for key, given in vary.items()]
    shape = tuple(len(each.numbers) for each in varied)
    if math.prod(shape) > MOST_MEMBERS:
        raise BadInput(f"the ensemble has over {MOST_MEMBERS} members. Vary fewer values.")
    _require_apart(varied)

    def run_at(places: tuple[int, ...]) -> Run:
        changes = dict(fixed)
        for each, position in zip(varied, places, strict=True):
            changes |= each.override(position)
        return load_run(source, changes)

    # Every check of a single number has its worst case at an end.
    ends = [(0, size - 1) for size in shape]
    corners = product(*ends) if len(shape) <= _MOST_CORNERED else zip(*ends, strict=True)
    telling = tuple(each.telling for each in varied)
    for places in set(corners) - {telling}:
        run_at(places)
    run = run_at(telling)
    with blaming(run.origin):
        return _with_ensemble(run, varied, shape)


def _with_ensemble(run: Run, varied: list[_Varied], shape: tuple[int, ...]) -> Run:
    numbers = np.arange(math.prod(shape))
    values, settings = run.values, {}
    for each, places in zip(varied, np.unravel_index(numbers, shape), strict=True):
        if each.is_setting:
            settings[each.targets[0]] = each.numbers[places]
        else:
            values |= dict.fromkeys(each.targets, ByMember(each.numbers[places]))
    if "seed" in settings and not run.has_noise:
        warn("the seed is varied, but the run has no noise, so its seeds are all alike.")
    axes = (Axis(each.variation.key, each.variation.unit, each.variation.values) for each in varied)
    return replace(
        run,
        parameters={name: values[name] for name in run.parameters},
        inputs={name: replace(drive, mean=values[name]) for name, drive in run.inputs.items()},
        ensemble=Ensemble(tuple(axes), numbers, settings),
    )


def _varied(variation: Variation, model: Model) -> _Varied:
    key = variation.key
    targets, unit = _targets(full_path(key, model), model)
    if not (targets and all(type(value) in (int, float) for value in variation.values)):
        raise BadInput(
            f"{key} cannot be varied within one run: only numbers can, for a parameter, the seed, "
            "an input's mean, sd or stimulus, or a bump's amplitude. Use `fieldsim sweep`."
        )
    variation = replace(variation, values=tuple(sorted(variation.values)))
    given = list(map(variation.setting, variation.values))
    if targets == ("seed",):
        if not all(type(seed) is int and 0 <= seed < 2**63 for seed in given):
            raise BadInput(f'{key} takes whole numbers from 0, as in "seed=1:10".')
        return _Varied(variation, targets, np.array(given, np.int64))
    if isinstance(unit, Parameter):
        return _Varied(variation, targets, np.array([unit.read(value, key) for value in given]))
    # If the unit is not known yet, reading the run file will check the one that is given.
    unit = unit or variation.unit or "1"
    return _Varied(variation, targets, np.array([parse_quantity(v, unit, key) for v in given]))


def _targets(path: list[str], model: Model) -> tuple[tuple[str, ...], Parameter | str | None]:
    """What a key sets: nothing, if it cannot differ among members. And its declaration or its
    unit, or None for a bump, whose variable the run file names."""
    section, name, rest = path[0].lower(), "".join(path[1:2]), ".".join(path[2:]).lower()
    inputs = model.of_kind(Input)
    if (section, name) == ("seed", ""):
        return ("seed",), "1"
    found = spelled_as(name, [*model.parameters, *model.groups])
    if section == "parameters" and found and not rest:
        members = model.groups.get(found, (found,))
        return members, model.parameters[members[0]]
    if section == "input" and (found := spelled_as(name, inputs)):
        if rest in ("mean", "sd"):
            return (found if rest == "mean" else f"{found}.sd",), inputs[found]
        if match := re.fullmatch(_STIMULUS_KEY, rest):
            target = f"{found}.stimulus{int(match[1] or 0)}.{match[2]}"
            return (target,), _STIMULUS_UNITS.get(match[2], inputs[found].unit)
    if match := re.fullmatch(r"initial\.bump(?:\.(\d+))?\.amplitude", ".".join(path).lower()):
        return (f"bump{int(match[1] or 0)}.amplitude",), None
    return (), ""


def _require_apart(varied: list[_Varied]) -> None:
    setters: dict[str, str] = {}
    for each in varied:
        for target in each.targets:
            if (other := setters.setdefault(target, each.variation.key)) != each.variation.key:
                raise BadInput(f"{other} and {each.variation.key} both set {target}. Vary it once.")
