"""The arguments that several commands share, so that they agree."""

import gc
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fieldsim.errors import BadInput

RunFile = Annotated[Path, Argument(metavar="RUN.toml", help="The run file.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help='Change a key: "v=7 m/s", "time.duration=2 s".'),
]
Backend = Annotated[str, Option(metavar="NAME", help="auto, cuda, cpu or numpy.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing output.")]
Store = Annotated[Path, Argument(metavar="OUT.zarr", help="The output of `fieldsim run`.")]
Variable = Annotated[
    str | None, Option(metavar="NAME", help="What to analyse. [default: the first recorded]")
]
Group = Annotated[str | None, Option(metavar="NAME", help="A further recording of the store.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Save a figure: .png, .pdf or .svg.")]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on stdout.")]
Threads = Annotated[
    int | None, Option(metavar="N", help="Threads for each rank. [default: the cores allowed]")
]
GpuBlock = Annotated[
    str | None,
    Option(metavar="XxY[xSITES]", help="Threads in a CUDA block, and sites for each: 64x4x6."),
]
StepsPerLaunch = Annotated[int | None, Option(metavar="N", help="Steps in one CUDA launch.")]
Skip = Annotated[str | None, Option(metavar="TIME", help='Drop the start-up transient: "3 s".')]
Method = Annotated[str, Option(metavar="NAME", help="welch or multitaper.")]
Bands = Annotated[
    list[str] | None,
    Option("--band", metavar="NAME=LOW:HIGH", help="In Hz; repeatable. [default: delta to gamma]"),
]
Electrodes = Annotated[
    list[str] | None,
    Option("--electrode", metavar="ROW,COLUMN", help="From 0,0; repeatable. [default: all]"),
]


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports make many objects and no garbage: collecting meanwhile adds a third to their time."""
    gc.disable()
    # Zarr would import CuPy, which takes longer than Zarr itself, for arrays that are not used.
    hides_cupy = "cupy" not in sys.modules
    if hides_cupy:
        sys.modules["cupy"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        if hides_cupy:
            del sys.modules["cupy"]
        gc.freeze()
        gc.set_threshold(20_000)  # Nor does planning make much.
        gc.enable()


def frequency_range(text: str) -> tuple[float, float]:
    number = r"\s*(\d+\.?\d*|\.\d+)\s*(?:hz)?\s*"
    if not (match := re.fullmatch(f"{number}[:-]{number}", text, re.IGNORECASE)):
        raise BadInput(f'--band cannot span "{text}". Write LOW:HIGH in Hz, like 8:13.')
    return float(match[1]), float(match[2])


def band_edges(bands: list[str] | None) -> dict[str, tuple[float, float]] | None:
    edges = {}
    for band in bands or ():
        name, equals, span = band.partition("=")
        if not (name.strip() and equals):
            raise BadInput(f'--band cannot be "{band}". Write NAME=LOW:HIGH, like alpha=8:13.')
        if name.strip() in edges:
            raise BadInput(f"--band {name.strip()} is given twice. Give each band its own name.")
        edges[name.strip()] = frequency_range(span)
    return edges or None


def block_shape(text: str | None) -> list[int] | None:
    if text is None:
        return None
    if not re.fullmatch(r"\d{1,4}([xX,]\d{1,4}){1,2}", text, re.ASCII):
        raise BadInput(f'--gpu-block cannot be "{text}". Write it like 64x4 or 64x4x6.')
    return [int(number) for number in re.split("[xX,]", text)]
