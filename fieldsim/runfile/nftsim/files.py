"""Reading a .conf file as a run, and writing that run out in fieldsim's own terms."""

from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from fieldsim.description import given as kept
from fieldsim.equations.transcript import as_python
from fieldsim.errors import BadInput, warn
from fieldsim.runfile.nftsim.conf import parse
from fieldsim.runfile.nftsim.quirks import differences
from fieldsim.runfile.nftsim.translate import translate
from fieldsim.runfile.text import decode

_LARGEST_FILE = 2**26


def text_of(path: Path) -> str:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise BadInput("is over 64 MB, so it is no .conf file. Give the run's own.")
        return decode(path.read_bytes())
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror}. Check the name.") from None


def read_conf(path: Path) -> dict[str, Any]:
    conf = parse(text_of(path))
    try:
        with np.errstate(all="ignore"):
            table = translate(conf)
    except ArithmeticError:
        raise BadInput("a number is too large or too small to work with. Check them.") from None
    for difference in dict.fromkeys(differences(conf)):
        warn(f"the result will differ from NFTsim's: {difference}.")
    return table


def as_files(table: dict[str, Any], output: Path) -> dict[Path, bytes]:
    """A run file called `output`, and beside it its model and its arrays."""
    model, files = table["model"], {}

    def written(value: Any, name: str) -> Any:
        if isinstance(value, dict):
            filled = {
                key: each for key, each in value.items() if np.size(each) and each is not None
            }
            inner = {
                k: written(v, name if k in ("mean", "path", "series") else k)
                for k, v in filled.items()
            }
            return {key: each for key, each in inner.items() if each != {}}
        if isinstance(value, np.ndarray):
            files[path := output.with_name(f"{output.stem}.{name}.npy")] = kept.as_file(value)
            return path.name
        return value

    model_file = output.with_suffix(".py")
    files[model_file] = as_python(model.name, model.description, model.calls).encode()
    files[output] = tomli_w.dumps(written(table | {"model": model_file.name}, "")).encode()
    return files
