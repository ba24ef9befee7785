"""Arrays and models that were given as Python objects. A store keeps them as files."""

import hashlib
import io
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Within a store. Until there is one, a run's table has paths that begin with this.
FOLDER = "checkpoint/given"
MODEL_FILE = f"{FOLDER}/model.py"
CONF_FILE = f"{FOLDER}/source.conf"


def as_file(array: NDArray) -> bytes:
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def checksum_of(array: NDArray) -> str:
    """That of its file."""
    return hashlib.sha256(as_file(array)).hexdigest()


def is_kept(path: object) -> bool:
    return f"/{FOLDER}/" in f"/{path}"


def with_kept(table: Any, replaced: Callable[[str], Any]) -> Any:
    """A run's table, with `replaced` of each kept file's path within the store in its place."""
    if isinstance(table, dict):
        return {key: with_kept(value, replaced) for key, value in table.items()}
    if isinstance(table, list):
        return [with_kept(value, replaced) for value in table]
    if isinstance(table, str) and is_kept(table):
        return replaced(table[table.rindex(FOLDER) :])
    return table
