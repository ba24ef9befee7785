"""What a sweep's folder holds: one store for each point, and sweep.json, which lists them."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fieldsim.errors import BadInput
from fieldsim.store import layout
from fieldsim.store.files import replacing

NAME, FORMAT_KEY, FORMAT_VERSION = "sweep.json", "fieldsim_sweep_format", 1


@dataclass(frozen=True)
class Point:
    """`parameters` holds the value of each varied key, and `store` is a name in the folder."""

    parameters: dict[str, Any]
    store: str

    @classmethod
    def at(cls, parameters: dict[str, Any]) -> "Point":
        text = ",".join(f"{key}={value}" for key, value in parameters.items())
        name = re.sub(r"[^\w.,=+-]+", "_", text, flags=re.ASCII)[:90].lstrip(".-")
        if name != text:
            name += "-" + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
        return cls(parameters, f"{name}.zarr")

    def is_finished(self, folder: Path) -> bool:
        return bool((layout.stored_attributes(folder / self.store) or {}).get("finished"))


@dataclass(frozen=True)
class Manifest:
    """`units` has each varied key, with "" for none. `first_run` is that of the first point."""

    units: dict[str, str]
    points: list[Point]
    first_run: dict[str, Any]

    def save(self, folder: Path) -> None:
        with replacing(folder / NAME) as draft:
            draft.write_text(json.dumps({FORMAT_KEY: FORMAT_VERSION} | asdict(self), indent=1))
            layout.sync(draft)

    def title(self, point: Point) -> str:
        return title_of(point.parameters, self.units)


def title_of(parameters: dict[str, Any], units: dict[str, str]) -> str:
    return ", ".join(f"{key} = {value} {units[key]}".strip() for key, value in parameters.items())


def is_sweep(path: Path) -> bool:
    return (path / NAME).is_file()


def read_manifest(folder: Path) -> Manifest:
    if not is_sweep(folder):
        raise BadInput(f"{folder} has no {NAME}. Give the output of `fieldsim sweep`.")
    try:
        table = json.loads((folder / NAME).read_text(encoding="utf-8"))
        if (version := table[FORMAT_KEY]) <= FORMAT_VERSION:
            points = [Point(**entry) for entry in table["points"]]
            if points and all(Path(point.store).name == point.store != ".." for point in points):
                return Manifest(dict(table["units"]), points, dict(table["first_run"]))
            raise ValueError
    except (OSError, ValueError, KeyError, TypeError):
        raise BadInput(
            f"{folder / NAME} is damaged. Remove it and run the sweep again: its stores are kept."
        ) from None
    raise BadInput(
        f"{folder} has format version {version}, and this fieldsim reads up to {FORMAT_VERSION}. "
        "Upgrade fieldsim."
    )
