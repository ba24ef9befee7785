"""The arguments that several commands share, so that they agree."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fieldsim.errors import BadInput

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


def block_shape(text: str | None) -> list[int] | None:
    if text is None:
        return None
    if not re.fullmatch(r"\d{1,4}([xX,]\d{1,4}){1,2}", text, re.ASCII):
        raise BadInput(f'--gpu-block cannot be "{text}". Write it like 64x4 or 64x4x6.')
    return [int(each) for each in re.split("[xX,]", text)]


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(rows: list[list[str]], indent: str = "") -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print((indent + "  ".join(map(str.ljust, row, widths))).rstrip())
