import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fieldsim
from fieldsim.cli import options
from fieldsim.cli.printing import print_written


def command(
    file: Annotated[Path, Argument(metavar="[FILE]", help="Where to write it.")] = Path("run.toml"),
    model: Annotated[str, Option(metavar="NAME", help="One of `fieldsim models`.")] = "liley",
    run: Annotated[
        str | None, Option(metavar="NAME", help="A shipped run instead, such as alpha.")
    ] = None,
    fit: Annotated[
        Path | None, Option(metavar="TABLE.csv", help="A row of `fieldsim fit` instead.")
    ] = None,
    row: Annotated[
        int | None, Option(metavar="N", help="From 1. [default: the first that was fitted]")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write a run file to start from: a template, a shipped run, or a fit."""
    path = fieldsim.init(file, model=model, run=run, fit=fit, row=row, overwrite=overwrite)
    following = shlex.join(["fieldsim", "run", str(path), "-o", f"{path.stem}.zarr"])
    print_written({path: f". Next: {following}"}, as_json)
