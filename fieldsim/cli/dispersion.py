import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fieldsim
from fieldsim.cli.options import (
    Bands,
    Group,
    Json,
    Overwrite,
    Plot,
    Variable,
    band_edges,
    quick_imports,
)
from fieldsim.cli.printing import ONLY_A_GUIDE, describe_mode, print_json, print_table
from fieldsim.errors import warn


def command(
    store: Annotated[
        Path, Argument(metavar="OUT.zarr|DIR", help="The output of `fieldsim run` or `sweep`.")
    ],
    last: Annotated[
        str | None,
        Option(metavar="TIME", help='How much of the end to use. [default: "8.192 s", or all]'),
    ] = None,
    radial: Annotated[
        str, Option(metavar="max|mean", help="How to combine the modes of one ring.")
    ] = "max",
    theory: Annotated[bool, Option("--theory", help="Add what linear theory predicts.")] = False,
    bands: Bands = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="TABLE.csv", help="Save the table of peaks.")
    ] = None,
    overwrite: Overwrite = False,
    variable: Variable = None,
    group: Group = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the dominant frequency and wavelength, from a 3-D FFT of the frames."""
    with quick_imports():
        from fieldsim.analysis.dispersion import dispersion, peak_rows
        from fieldsim.store.files import write_rows
    result = dispersion(
        store,
        last=last,
        variable=variable,
        group=group,
        radial=radial.lower(),
        theory=theory,
        bands=band_edges(bands),
        output=output,
        overwrite=overwrite,
    )
    if plot:
        fieldsim.plot_dispersion(result, plot)
    peaks = result.attrs.get("peaks")
    if unstable := sum(not peak["theory"]["stable"] for peak in peaks or () if theory):
        warn(
            f"at {unstable} of the {len(peaks or ())} points the resting state is unstable, and "
            "linear theory is only a guide."
        )
    if as_json:
        print_json(peaks or result.attrs)
    elif peaks:
        write_rows(sys.stdout, peak_rows(result))
    else:
        _print_peak(result.attrs, plot)


def _print_peak(peak: dict[str, Any], plot: Path | None) -> None:
    wavelength, theory = "none: the sheet oscillates as one", peak.get("theory")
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
            *([["linear theory", describe_mode(theory)]] if theory else []),
            *([["figure", str(plot)]] if plot else []),
        ]
    )
    if theory and not theory["stable"]:
        print(f"The theory is that of the resting state. {ONLY_A_GUIDE}")
