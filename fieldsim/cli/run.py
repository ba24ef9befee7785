from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from fieldsim.cli.options import (
    Backend,
    GpuBlock,
    Json,
    Overwrite,
    RunFile,
    Settings,
    StepsPerLaunch,
    Threads,
    block_shape,
    quick_imports,
)
from fieldsim.cli.printing import print_json, print_table
from fieldsim.errors import BadInput, RunFailed
from fieldsim.host.launcher import launch

if TYPE_CHECKING:
    from fieldsim.simulation.simulate import Summary


def command(
    file: RunFile,
    output: Annotated[
        Path | None,
        # Typer's own parser would look the path up, which only rank 0 may.
        Option("--output", "-o", metavar="OUT.zarr", help="The store to write.", parser=Path),
    ] = None,
    settings: Settings = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUES", help='Step an ensemble: "B=20:30:0.1 mV", "seed=1:10".'),
    ] = None,
    backend: Backend = "auto",
    threads: Threads = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the store's checkpoint, if there is one.")
    ] = False,
    overwrite: Overwrite = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only print the step, the split, memory and output size.")
    ] = False,
    ranks: Annotated[
        int | None, Option(metavar="N", min=1, help="With --dry-run: plan for N ranks.")
    ] = None,
    gpu_block: GpuBlock = None,
    steps_per_launch: StepsPerLaunch = None,
    as_json: Json = False,
) -> None:
    """Simulate a run file, and write its frames to a Zarr store."""
    if output is None and not dry_run:
        raise BadInput("the output is missing. Add -o OUT.zarr.")
    if ranks and not dry_run:
        raise BadInput(f"--ranks goes with --dry-run. To run: mpiexec -n {ranks} fieldsim run ...")
    with quick_imports():
        from fieldsim.backends.base import Tuning
        from fieldsim.runfile.overrides import parse_settings
        from fieldsim.runfile.variations import split_variations
        from fieldsim.simulation.simulate import Request, estimate, simulate
    overrides = parse_settings(settings or [])
    tuning = Tuning.asked(threads, block_shape(gpu_block), steps_per_launch)
    choices = backend, resume, overwrite, True, tuning
    request = Request(file, output or Path(), overrides, *choices, split_variations(vary or []))
    summary = estimate(request, ranks) if dry_run else simulate(request)
    if launch().rank == 0:
        if as_json:
            print_json(summary.as_dict())
        elif dry_run:
            _print_estimate(summary)
    if summary.failure:
        error = RunFailed(summary.failure)
        error.known_to_all = True
        raise error


def _print_estimate(summary: "Summary") -> None:
    from fieldsim.equations.units import format_time
    from fieldsim.host.resources import format_bytes

    rows = " or ".join(map(str, sorted(set(summary.rows_per_rank))))
    split = f"{summary.ranks} slabs of {rows} rows, with halos of {summary.halo_rows}"
    if summary.members:
        split = f"{summary.members} members over {summary.ranks} rank{'s' * (summary.ranks > 1)}"
    elif summary.ranks == 1:
        split = f"one rank holds all {rows} rows"
    substeps = f", each with {summary.substeps} sub-steps" if summary.substeps > 1 else ""
    device = summary.device_bytes_per_rank
    memory = format_bytes(summary.memory_bytes_per_rank)
    print_table(
        [
            ["step", f"{format_time(summary.step_s)} ({summary.steps} steps{substeps})"],
            ["back end", summary.backend],
            ["split", split],
            [
                "memory per rank",
                f"about {memory}" + f", and {format_bytes(device)} on the GPU" * bool(device),
            ],
            [
                "output",
                f"{format_bytes(summary.frame_bytes)} before compression ({summary.frames} frames)",
            ],
            ["checkpoint", format_bytes(summary.checkpoint_bytes)],
        ]
    )
