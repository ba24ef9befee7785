"""What makes two runs the same: their equations, units, maps and values, and not their files."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fieldsim.description.run import Run
from fieldsim.description.tabulate import Table, tabulate
from fieldsim.equations.units import format_quantity, parse_unit
from fieldsim.models import load_model

# These do not change what is simulated. A model is known by its equations, and not by its file.
_FREE_KEYS = ("time.duration", "checkpoint.every", "model")
_FILE_KEYS = ("path", "series", "mesh", "weights", "forward")


@dataclass(frozen=True)
class Identity:
    """`equations` is the model's text, `units` are those of its variables, expressions and inputs,
    and `run` is the run's table. `vary` tells an ensemble's axes."""

    equations: list[str]
    units: Mapping[str, str]
    run: Table
    vary: Sequence[str] = ()

    @classmethod
    def of(cls, run: Run) -> "Identity":
        model = run.model
        units = {n: d.unit for n, d in model.declared.items() if n not in run.parameters}
        vary = run.ensemble.table() if run.ensemble else ()
        return cls(model.equations_text(), units, tabulate(run), vary)

    @classmethod
    def stored(cls, attributes: Mapping[str, Any]) -> "Identity":
        units, vary = attributes.get("model_units", {}), attributes.get("vary", ())
        return cls(attributes["equations"], units, attributes["run"], vary)._up_to_date()

    def _up_to_date(self) -> "Identity":
        """A corticothalamic run from before that model took propofol is one without the drug."""
        parameters = self.run.get("parameters", {})
        if self.run.get("model") != "corticothalamic" or "propofol" in parameters:
            return self
        model = load_model("corticothalamic")
        defaults = {
            name: format_quantity(declared.default, declared.unit)
            for name, declared in model.parameters.items()
            if declared.default is not None
        }
        run = self.run | {"parameters": defaults | parameters}
        return replace(self, equations=model.equations_text(), run=run)

    def attributes(self) -> dict[str, Any]:
        """What a store keeps, for `stored` to read."""
        kept = {"run": self.run, "equations": self.equations, "model_units": dict(self.units)}
        return kept | ({"vary": list(self.vary)} if self.vary else {})

    @property
    def fingerprint(self) -> str:
        parts = [sorted(self.equations), dict(self.units), _essence(self.run), *self.vary]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def model_differences(self, old: "Identity") -> list[str]:
        """A named expression may be added or dropped: if an equation uses it, that differs too."""
        before, after = (_by_name(identity.equations) for identity in (old, self))
        stepped = {name for name in before | after if name.endswith(("'", ")"))}
        changed = [
            name.removesuffix("'")
            for name in sorted(stepped | (set(before) & set(after)))
            if before.get(name) != after.get(name)
        ]
        found = [f"the model's equation for {name} is another" for name in changed[:1]]
        for name, unit in self.units.items():
            if parse_unit(old.units.get(name, unit)) != parse_unit(unit):
                found.append(f"{name} was in {old.units[name]} and is now in {unit}")
        return found

    def differences(self, old: "Identity") -> list[str]:
        """Each as a clause for a message."""
        if list(old.vary) != list(self.vary):
            before, after = ("; ".join(vary) or "nothing" for vary in (old.vary, self.vary))
            return [f"it varied {before}, and this varies {after}"]
        return [*self.model_differences(old), *_changes(_essence(old.run), _essence(self.run))]


def _by_name(lines: list[str]) -> dict[str, str]:
    """A variable's name ends in a prime, or for its start in brackets. An expression's does not."""
    return {line.split()[0].replace("''", "'"): line for line in lines}


def _essence(value: Any, key: str = "") -> Any:
    """A run's table without the keys that are free. Files may move: a map has its checksum."""
    if key == "initial.state":
        return Path(value).name
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        value = {str(position): item for position, item in enumerate(value)}
    if not isinstance(value, dict):
        return value
    keys = {name: f"{key}.{name}".lstrip(".") for name in value}
    return {
        name: _essence(item, keys[name])
        for name, item in value.items()
        if keys[name] not in _FREE_KEYS and not (name in _FILE_KEYS and "sha256" in value)
    }


def _changes(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    else:
        before, after = ("not set" if value is None else value for value in (old, new))
        yield f"{key} was {before} and is now {after}"
