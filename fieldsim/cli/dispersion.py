from typing import Annotated

from typer import Option

import fieldsim
from fieldsim.cli.options import Group, Json, Plot, Store, Variable
from fieldsim.cli.printing import print_json, print_table


def command(
    store: Store,
    last: Annotated[
        str | None,
        Option(metavar="TIME", help='How much of the end to use. [default: "8.192 s", or all]'),
    ] = None,
    radial: Annotated[
        str, Option(metavar="max|mean", help="How to combine the modes of one ring.")
    ] = "max",
    variable: Variable = None,
    group: Group = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the dominant frequency and wavelength, from a 3-D FFT of the frames."""
    result = fieldsim.dispersion(
        store, last=last, variable=variable, group=group, radial=radial.lower()
    )
    if plot:
        fieldsim.plot_dispersion(result, plot)
    peak = result.attrs
    if as_json:
        print_json(peak)
        return
    wavelength = "none: the sheet oscillates as one"
    if peak["ring"]:
        ring, side, mode = (
            100 * peak[f"{key}_m"] for key in ("wavelength", "side", "mode_wavelength")
        )
        wavelength = (
            f"{ring:.3g} cm (ring {peak['ring']} of a {side:g} cm sheet; "
            f"its strongest mode is {mode:.3g} cm)"
        )
    print_table(
        [
            [
                "frequency",
                f"{peak['frequency_hz']:.2f} Hz (in bins of {1 / peak['window_s']:.2g} Hz)",
            ],
            ["wavelength", wavelength],
            [peak["variable"], f"mean {peak['mean']:.4g}, sd {peak['sd']:.3g} {peak['unit']}"],
            ["window", f"the last {peak['window_s']:g} s of {peak['end_s']:g} s"],
            *([["figure", str(plot)]] if plot else []),
        ]
    )
