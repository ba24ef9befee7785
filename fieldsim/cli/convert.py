from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fieldsim
from fieldsim.cli import options
from fieldsim.cli.printing import print_written


def command(
    conf: Annotated[Path, Argument(metavar="RUN.conf", help="An NFTsim file.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="RUN.toml", help="The model's .py goes beside it.")
    ],
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write an NFTsim file out as a model and a run file."""
    print_written(dict.fromkeys(fieldsim.convert(conf, output, overwrite=overwrite), ""), as_json)
