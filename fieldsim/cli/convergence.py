from typing import Any

import fieldsim
from fieldsim.cli import options
from fieldsim.cli.printing import print_json, print_table


def command(
    file: options.RunFile,
    settings: options.Settings = None,
    variable: options.Variable = None,
    group: options.Group = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    as_json: options.Json = False,
) -> None:
    """Repeat a run at half its step and at a quarter, and print how much that changes."""
    with options.quick_imports():
        from fieldsim.equations.units import format_time
        from fieldsim.runfile.overrides import parse_settings

        convergence = fieldsim.convergence
    result = convergence(
        file,
        set=parse_settings(settings or []),
        variable=variable,
        group=group,
        backend=backend,
        threads=threads,
        progress=True,
    )
    if as_json:
        print_json(result)
        return
    full, half, quarter = (format_time(step, 4) for step in result["steps_s"])
    pointwise, spectrum = result["pointwise"], result["spectrum"]
    rows = [
        [result["variable"], f"{full} against {half}", f"{half} against {quarter}", "order"],
        ["pointwise, of the range", *_cells(pointwise)],
    ]
    if spectrum:
        rows.append(["spectrum, of all power", *_cells(spectrum)])
    print_table(rows)
    if spectrum and all(spectrum["peak_hz"]):
        print("The spectra peak at {:.2f}, {:.2f} and {:.2f} Hz.".format(*spectrum["peak_hz"]))
    until = format_time(pointwise["agrees_until_s"])
    if pointwise["share"][0] <= 0.02:
        print(f"The frames at {full} and {half} agree within 2% throughout.")
    else:
        print(
            f"The frames at {full} and {half} agree within 2% until t = {until}. If halving the "
            "step does not bring them closer, the run is chaotic: go by the spectrum."
        )


def _cells(measure: dict[str, Any]) -> list[str]:
    order = "lost in rounding" if measure["order"] is None else f"{measure['order']:.2f}"
    return [
        *(f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}" for share in measure["share"]),
        order,
    ]
