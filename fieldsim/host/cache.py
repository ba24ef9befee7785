"""Kernel sources, and the cache of what they compile to."""

import atexit
import contextlib
import hashlib
import importlib.util
import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from fieldsim.errors import warn

_Loaded = TypeVar("_Loaded")


def beside_the_code(name: str) -> Path:
    """A folder that is inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


KERNELS = beside_the_code("kernels")


def assembled(main_file: str, site_code: str = "", **macros: int) -> str:
    """One text: the hand-written files, with the generated site update for "site.h"."""

    def text(name: str) -> str:
        if name == "site.h":
            return site_code
        source = (KERNELS / name).read_text(encoding="utf-8")
        return re.sub(r'(?m)^#include "(.+)"$', lambda match: text(match[1]), source)

    return "".join(f"#define {name} {value}\n" for name, value in macros.items()) + text(main_file)


def cache_folder() -> Path:
    if chosen := os.environ.get("FIELDSIM_CACHE"):
        return Path(chosen).expanduser().absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()) / "fieldsim"


def give_cupy_a_cache() -> None:
    """Merely importing CuPy makes its cache folder, and fails if it cannot. Zarr imports it too."""
    if "cupy" in sys.modules or importlib.util.find_spec("cupy") is None:
        return
    usual = os.environ.get("CUPY_CACHE_DIR") or Path("~/.cupy/kernel_cache").expanduser()
    for folder in (Path(usual), cache_folder() / "cupy"):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                os.environ["CUPY_CACHE_DIR"] = str(folder)
                return
    os.environ["CUPY_CACHE_DIR"] = temporary = tempfile.mkdtemp(prefix="fieldsim-cupy-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)


def cached(
    key: list[str], suffix: str, make: Callable[[Path], None], use: Callable[[Path], _Loaded]
) -> _Loaded:
    """`use` the file that belongs to `key`, after calling `make` to write it if it is not there.

    Each process writes under a name of its own and then renames, so many may start at once.
    """
    path = cache_folder() / (hashlib.sha256("\0".join(key).encode()).hexdigest()[:32] + suffix)
    # A file that is missing or damaged is made anew.
    with contextlib.suppress(OSError):
        return use(path)
    draft = path.with_name(f"{path.stem}.{uuid.uuid4().hex}{suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        warn(
            f"kernels cannot be kept in {path.parent} ({error.strerror}), so every run compiles "
            "its own. Set FIELDSIM_CACHE to a folder that you can write to."
        )
        with tempfile.TemporaryDirectory() as folder:
            make(Path(folder, draft.name))
            return use(Path(folder, draft.name))
    try:
        make(draft)
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return use(path)
