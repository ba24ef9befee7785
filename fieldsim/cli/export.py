from pathlib import Path
from typing import Annotated

from typer import Option

import fieldsim
from fieldsim.cli import options
from fieldsim.cli.printing import print_written


def command(
    store: options.Store,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="An .edf, .fif, .csv or .output file.")
    ],
    electrodes: Annotated[
        list[str] | None,
        Option(
            "--electrode",
            metavar="ROW,COLUMN",
            help='An electrode, or "mean" for the sheet\'s; repeatable. [default: all, up to 256]',
        ),
    ] = None,
    skip: options.Skip = None,
    variable: options.Variable = None,
    group: options.Group = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write electrodes to EDF+, FIF or CSV, with the scheduled parameters and stimuli."""
    path = fieldsim.export(
        store,
        output,
        variable=variable,
        group=group,
        electrodes=electrodes,
        skip=skip,
        overwrite=overwrite,
    )
    print_written({path: ""}, as_json)
