"""Commented run files to start from."""

import os
from pathlib import Path

from fieldsim.errors import BadInput, spelled_as, suggestion
from fieldsim.models import SHIPPED


def template(model: str) -> Path:
    return Path(__file__).with_name("templates") / f"{model}.toml"


def init(
    path: str | os.PathLike[str] = "run.toml", *, model: str = "liley", overwrite: bool = False
) -> Path:
    """Write a commented run file for one of the shipped models, and return its path."""
    name, path = spelled_as(model, SHIPPED), Path(path).expanduser()
    if name is None:
        raise BadInput(f'there is no model "{model}". {suggestion(model, SHIPPED)}')
    text = template(name).read_text(encoding="utf-8")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise BadInput(f"{path} exists already. Give another name, or --overwrite.") from None
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}. Give another name.") from None
    return path
