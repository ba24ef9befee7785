"""What makes two runs the same: their equations, units, maps and values, and not their files."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fieldsim.description.run import Run
from fieldsim.description.tabulate import Table, tabulate

# These do not change what is simulated. A model is known by its equations, and not by its file.
_FREE_KEYS = ("time.duration", "checkpoint.every", "model")


@dataclass(frozen=True)
class Identity:
    """`equations` is the model's text, and `run` the run's table."""

    equations: list[str]
    run: Table

    @classmethod
    def of(cls, run: Run) -> "Identity":
        return cls(run.model.equations_text(), tabulate(run))

    @classmethod
    def stored(cls, attributes: Mapping[str, Any]) -> "Identity":
        return cls(attributes["equations"], attributes["run"])

    def attributes(self) -> dict[str, Any]:
        """What a store keeps, for `stored` to read."""
        return {"run": self.run, "equations": self.equations}

    @property
    def fingerprint(self) -> str:
        """Alike for two runs that have no `differences`."""
        text = json.dumps([sorted(self.equations), _essence(self.run)], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def model_differences(self, old: "Identity") -> list[str]:
        if sorted(self.equations) == sorted(old.equations):
            return []
        return [f"the equations of {self.run['model']} are not those that {old.run['model']} had"]

    def differences(self, old: "Identity") -> list[str]:
        """Each as a clause for a message."""
        return [*self.model_differences(old), *_changes(_essence(old.run), _essence(self.run))]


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
        if keys[name] not in _FREE_KEYS and not (name == "path" and "sha256" in value)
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
