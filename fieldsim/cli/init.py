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
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write a commented run file to start from."""
    path = fieldsim.init(file, model=model, overwrite=overwrite)
    following = shlex.join(["fieldsim", "run", str(path), "-o", f"{path.stem}.zarr"])
    print_written({path: f". Next: {following}"}, as_json)
