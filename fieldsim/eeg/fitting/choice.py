"""From `--model`, `--parameter` and `--set` to a run, and the parameters of it that are free."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy

from fieldsim.description.run import Run
from fieldsim.description.system import specialise
from fieldsim.equations import Model, gaussian_mean
from fieldsim.equations.declarations import Input, Parameter, names_in
from fieldsim.equations.units import format_quantity, squared
from fieldsim.errors import BadInput, spelled_as, warn
from fieldsim.models import SHIPPED
from fieldsim.runfile.resolve import Source, blaming, load_model_of, load_run
from fieldsim.runfile.shipped import template
from fieldsim.runfile.variations import read_span
from fieldsim.theory.response import is_predictable

Asked = str | Sequence[str] | Mapping[str, Any] | None
MOST_FREE = 48

# Hartoyo et al. (2019): one column, under white noise.
HARTOYO_BAND = (2.0, 20.0)
_HARTOYO_COLUMN = {
    "model": "liley",
    "parameters": {"N_alpha": 0, "xi": "0 ms", "r_abs": "0 ms"},
    "input": {"p_ee": {"density": "1 /s"}, "p_ie": {"mean": "0 /s"}, "p_ii": {"mean": "0 /s"}},
}
_USUALLY_FREE = {
    "liley": (
        *("tau_e=5:150 ms", "tau_i=5:150 ms", "gamma_e=100:1000 /s", "gamma_i=10:500 /s"),
        *("Gamma_e=0.1:2 mV", "Gamma_i=0.1:2 mV", "N_beta_ee=2000:5000", "N_beta_ei=2000:5000"),
        *("N_beta_ie=100:1000", "N_beta_ii=100:1000", "p_ee=0:10000 /s", "p_ei=0:10000 /s"),
        *("h_rest_e=-80:-60 mV", "h_rest_i=-80:-60 mV", "h_eq_e=-20:10 mV", "h_eq_i=-90:-65 mV"),
        *("mu_e=-55:-40 mV", "mu_i=-55:-40 mV", "sigma_e=2:7 mV", "sigma_i=2:7 mV"),
        *("S_max_e=50:500 /s", "S_max_i=50:500 /s"),
    ),
    "jansen-rit": ("A", "B", "a", "b", "C", "p"),
    "david-friston": ("tau_e_1", "tau_i_1", "tau_e_2", "tau_i_2", "w_1", "C", "p"),
    "corticothalamic": (
        *("nu_ee=0:10 mV s", "nu_ei=-15:0 mV s", "nu_es=0:3 mV s", "nu_se=0:5 mV s"),
        *("nu_sr=-3:0 mV s", "nu_re=0:1 mV s", "nu_rs=0:1 mV s", "alpha", "beta", "t0"),
    ),
}


@dataclass(frozen=True)
class Free:
    """A name that sets its `members`, with limits in working units."""

    name: str
    members: tuple[str, ...]
    low: float
    high: float
    unit: str


def chosen(model: Source, asked: Asked, changes: Mapping[str, Any]) -> tuple[Run, list[Free]]:
    source, is_run = _as_source(model)
    equations, changes = load_model_of(source, changes), dict(changes)
    fixed = _named_in(changes, equations)
    texts = _as_texts(asked)
    free = [_free(equations, text) for text in texts or _usual(equations)]
    if not is_run:
        changes = _without_defaults(equations, free) | changes
    run = _with_noise(source, changes)
    with blaming(run.origin):
        _require_steady(run)
        if (run.equilibrium or 1) > 1:
            warn("a fit takes the least active stable equilibrium, not initial.equilibrium.")
        members = [member for each in free for member in each.members]
        if twice := [member for member in members if members.count(member) > 1]:
            raise BadInput(f"{twice[0]} is freed twice. Name it in one --parameter.")
        apart = {name: name for name in run.model.equations}
        terms = specialise(run, apart, members).terms
        widths = names_in(sympy.Tuple(*(call.args[1] for call in terms.atoms(gaussian_mean))))
        obstacles = {
            each.name: why
            for each in free
            for is_so, why in (
                (fixed & {*each.members}, "is also given a value by --set"),
                (widths & {*each.members}, "is the width of a gaussian_mean, which must be fixed"),
                (names_in(terms).isdisjoint(each.members), "changes nothing in this run"),
            )
            if is_so
        }
        if texts and obstacles:
            raise BadInput("{} {}. Leave it out of --parameter.".format(*min(obstacles.items())))
        free = [each for each in free if each.name not in obstacles]
        if not 1 <= len(free) <= MOST_FREE:
            raise BadInput(
                f"a fit frees from 1 to {MOST_FREE} parameters, not {len(free)}. Name each, like "
                '--parameter "tau=5:50 ms", or declare their `plausible` ranges in the model.'
            )
    return run, free


def _as_source(model: Source) -> tuple[Source, bool]:
    """And whether it describes a whole run, and not just a model."""
    table: dict[str, Any] = {"time": {"duration": "120 s"}, "record": {"every": "2 ms"}}
    if isinstance(model, Model):
        return table | {"model": model}, False
    if isinstance(model, Mapping):
        return model, True
    name = str(Path(model).expanduser())
    if name.lower().endswith((".toml", ".conf")) or (
        Path(name).is_file() and Path(name).suffix not in (".py", "")
    ):
        return name, True
    shipped = spelled_as(name.strip().replace("_", "-"), SHIPPED)
    if shipped == "corticothalamic":
        return template(shipped), True
    return table | (_HARTOYO_COLUMN if shipped == "liley" else {"model": name}), False


def _as_texts(asked: Asked) -> list[str]:
    if not isinstance(asked, Mapping):
        return [asked] if isinstance(asked, str) else list(asked or ())
    spans = (":".join(map(str, s)) if isinstance(s, tuple | list) else s for s in asked.values())
    return [f"{name}={span}" if span else name for name, span in zip(asked, spans, strict=True)]


def _usual(model: Model) -> list[str]:
    known = {*model.declared, *model.groups}
    usual = [text for text in _USUALLY_FREE.get(model.name, ()) if text.split("=")[0] in known]
    return usual or [name for name, each in model.of_kind(Parameter).items() if each.plausible]


def _free(model: Model, text: str) -> Free:
    declared = model.of_kind(Parameter)
    if "=" not in text:
        name = spelled_as(text.strip(), [*declared, *model.groups])
        first = declared[model.groups.get(name, (name,))[0]] if name else None
        if first and not (first.plausible and all(abs(end) < 1e300 for end in first.plausible)):
            raise BadInput(f'{name} declares no plausible range. Give one: "{name}=LOW:HIGH unit".')
        ends = [format_quantity(e, first.unit) for e in first.plausible or ()] if first else "01"
        text = f"{text}={':'.join(ends)}"
    if text.count(":") != 1 or "," in text:
        raise BadInput(f'--parameter "{text}" must be like "gamma_i=10:500 /s".')
    name, members, low, high = read_span(model, text)
    return Free(name, members, low, high, declared[members[0]].unit)


def _named_in(changes: Mapping[str, Any], model: Model) -> set[str]:
    """The parameters, and the means of inputs, that these overrides set."""
    known = [*model.of_kind(Parameter), *model.groups]
    keys = (k.removeprefix("parameters.").removeprefix("input.") for k in changes)
    names = (spelled_as(key.removesuffix(".mean"), known) for key in keys)
    return {member for name in names if name for member in model.groups.get(name, (name,))}


def _without_defaults(model: Model, free: list[Free]) -> dict[str, str]:
    """A run needs a value for each, though the fit will replace it."""
    declared = model.of_kind(Parameter)
    return {
        f"parameters.{member}": format_quantity((each.low + each.high) / 2, each.unit)
        for each in free
        for member in each.members
        if declared[member].default is None and not model.presets
    }


def _with_noise(source: Source, changes: dict[str, Any]) -> Run:
    """A model with one input gets white noise there, if the run has none."""
    run = load_run(source, changes)
    if run.has_noise:
        return run
    inputs = run.model.of_kind(Input)
    if len(inputs) != 1:
        fix = "Declare an input in the model"
        if inputs:
            fix = f"Give a run file in which one of {', '.join(inputs)} has an sd or a density"
        with blaming(run.origin):
            raise BadInput(f"a spectrum needs noise, and {run.model.name} has none. {fix}.")
    ((name, declared),) = inputs.items()
    unit = f"{squared(declared.unit)} s".removeprefix("1 ")
    white = {
        "mean": format_quantity(run.typical_values[name], declared.unit),
        "density": f"1 {unit}",
    }
    _require_steady(run)
    return load_run(source, changes | {f"input.{name}": white})


def _require_steady(run: Run) -> None:
    varying = [name for name, value in run.values.items() if not isinstance(value, float)]
    if varying := varying + [name for name, _ in run.courses]:
        raise BadInput(
            f"a fit needs a run that is the same everywhere and always, but {varying[0]} has a "
            "schedule, a dose, a map or a stimulus. Give it one value, with --set."
        )
    if not is_predictable(run, run.recordings[0]):
        raise BadInput(
            "a fit needs a [grid] whose first recording has tiles or chosen sites, and no surface "
            "or lead field. Give such a run."
        )
