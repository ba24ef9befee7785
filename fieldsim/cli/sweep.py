import itertools
from pathlib import Path
from typing import Annotated

from typer import Option

import fieldsim
from fieldsim.cli import options
from fieldsim.cli.printing import print_json, print_table
from fieldsim.errors import RunFailed

# Slurm refuses a larger one, unless a site has raised its MaxArraySize.
_LARGEST_ARRAY = 1000


def command(
    file: options.RunFile,
    vary: Annotated[
        list[str],
        Option(metavar="KEY=VALUES", help='"gamma_i=25:75:10 /s", "v=2,7 m/s" or "seed=1:3".'),
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder for the points' stores.")
    ],
    settings: options.Settings = None,
    backend: options.Backend = "auto",
    threads: Annotated[
        int | None, Option(metavar="N", help="Threads for each point. [default: its share]")
    ] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Points at once. [default: the cores or GPUs]")
    ] = None,
    point: Annotated[
        int | None, Option(metavar="N", help="Run only this point, from 0: for a Slurm array.")
    ] = None,
    tasks: Annotated[
        int | None, Option(metavar="N", help="With --point: also every Nth point after it.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Run every point anew.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only check and list the points.")] = False,
    as_json: options.Json = False,
) -> None:
    """Run every combination of the varied values that the folder still lacks."""
    with options.quick_imports():
        from fieldsim.runfile.overrides import parse_settings
        from fieldsim.runfile.variations import split_variations

        sweep = fieldsim.sweep
    report = sweep(
        file,
        output,
        vary=split_variations(vary),
        set=parse_settings(settings or []),
        backend=backend,
        threads=threads,
        jobs=jobs,
        point=point,
        tasks=tasks,
        overwrite=overwrite,
        dry_run=dry_run,
        progress=True,
    )
    points = report["points"]
    if as_json:
        print_json(report)
    else:
        numbers = itertools.count(point or 0, tasks or 1)
        rows = [[str(next(numbers)), each["status"], each["store"]] for each in points]
        print_table([["point", "status", "store"], *rows])
        if dry_run and point is None:
            size = min(len(points), _LARGEST_ARRAY)
            shared = f" --tasks {size}" if size < len(points) else ""
            print(f"As a Slurm array: sbatch --array=0-{size - 1} slurm/sweep.sbatch ...{shared}")
    if failed := [point for point in points if point["status"] == "failed"]:
        raise RunFailed(
            f"{len(failed)} of {len(points)} points failed, for the reasons above. "
            "The same command tries them again."
        )
