from typing import Annotated

from typer import Option

import fieldsim
from fieldsim.cli import options
from fieldsim.cli.printing import print_json, print_table


def command(
    backend: Annotated[
        str | None, Option(metavar="NAME", help="cuda, cpu or numpy. [default: all present]")
    ] = None,
    sizes: Annotated[
        list[int] | None, Option("--size", metavar="N", min=1, help="An N x N grid; repeatable.")
    ] = None,
    precision: Annotated[str, Option(metavar="NAME", help="float32 or float64.")] = "float32",
    seconds: Annotated[float, Option(metavar="S", help="How long to time each.")] = 1.0,
    threads: options.Threads = None,
    gpu_block: options.GpuBlock = None,
    steps_per_launch: options.StepsPerLaunch = None,
    as_json: options.Json = False,
) -> None:
    """Time each back end on the alpha run, at a few grid sizes."""
    rows = fieldsim.bench(
        backend=backend,
        sizes=sizes,
        precision=precision,
        seconds=seconds,
        threads=threads,
        gpu_block=options.block_shape(gpu_block),
        steps_per_launch=steps_per_launch,
    )
    if as_json:
        print_json(rows)
        return
    table = [["grid", "million site-steps/s", "back end"]]
    for row in (row for row in rows if "skipped" not in row):
        speed = f"{row['site_steps_per_s'] / 1e6:,.1f}"
        table.append([f"{row['size']} x {row['size']}", speed, row["description"]])
        if "times_plain_cupy" in row:
            ratios = (
                f"plain CuPy. Ours is {row['times_plain_cupy']:.1f} times that, and "
                f"{row['times_one_step_bound']:.2f} times the one-step bound of the copy "
                f"bandwidth, {row['copy_bytes_per_s'] / 1e9:.0f} GB/s"
            )
            table.append(["", f"{row['plain_cupy_site_steps_per_s'] / 1e6:,.1f}", ratios])
    print_table(table)
    for row in (row for row in rows if "skipped" in row):
        print(f"Skipped: {row['skipped']}")
