from typing import Annotated, Any

from typer import Option

import fieldsim
from fieldsim.cli import options
from fieldsim.cli.printing import ONLY_A_GUIDE, describe_mode, print_json, print_table


def command(
    file: options.RunFile,
    settings: options.Settings = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help='Follow the equilibria along: "p=-50:400 /s".'),
    ] = None,
    laplacian: Annotated[
        str, Option(metavar="continuum|grid", help="All wavenumbers, or the grid's own modes.")
    ] = "continuum",
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find a run's uniform equilibria, the waves that grow on them, and their bifurcations."""
    with options.quick_imports():
        from fieldsim.runfile.overrides import parse_settings
        from fieldsim.runfile.variations import split_variations

        stability = fieldsim.stability
    changes, varied_keys = parse_settings(settings or []), split_variations(vary or [])
    result = stability(file, set=changes, vary=varied_keys, laplacian=laplacian)
    if plot:
        fieldsim.plot_stability(result, plot)
    if as_json:
        print_json(result)
        return
    output = result["output"]
    heading = f"{output} ({result['units'][output]})"
    rows = [
        [
            str(number),
            f"{equilibrium['state'][output]:.7g}",
            "stable" if equilibrium["stable"] else "unstable",
            describe_mode(equilibrium),
        ]
        for number, equilibrium in enumerate(result["equilibria"], start=1)
    ]
    print_table([["", heading, "state", "fastest mode"], *rows])
    if start := result["start"]:
        stable = result["equilibria"][start - 1]["stable"]
        print(f"A run starts from equilibrium {start}." + ("" if stable else f" {ONLY_A_GUIDE}"))
    if spectrum := result.get("spectrum"):
        _print_spectrum(spectrum)
    if varied := result.get("varied"):
        rows = [
            [
                f"{bifurcation['value']:.6g}",
                bifurcation["kind"],
                f"{bifurcation['state'][output]:.6g}",
                _crossing(bifurcation),
            ]
            for bifurcation in result["bifurcations"]
        ]
        print()
        print_table(
            [[f"{varied['name']} ({varied['unit']})", "bifurcation", heading, "mode"], *rows]
        )
        if not rows:
            print("There is none in this range.")


def _crossing(point: dict[str, Any]) -> str:
    return describe_mode(point).partition(", ")[2]


def _print_spectrum(spectrum: dict[str, Any]) -> None:
    peak = f"peaks at {spectrum['peak_hz']:.2f} Hz" if spectrum["peak_hz"] else "is zero"
    print(f"\nThere, the noise gives {spectrum['variable']} a spectrum that {peak}.")
    rows = [[band, f"{power:.4g}"] for band, power in spectrum["band_power"].items()]
    print_table([["band", f"power ({spectrum['power_unit'].removesuffix('/Hz')})"], *rows])
