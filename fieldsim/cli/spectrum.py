from typing import Annotated

from typer import Option

import fieldsim
from fieldsim.cli import eeg_options as eeg
from fieldsim.cli import options
from fieldsim.cli.printing import print_json, print_members, print_table, spectra_as_data


def command(
    store: eeg.StoreOrRecording,
    skip: options.Skip = None,
    window: Annotated[
        str | None, Option(metavar="TIME", help='The length of a segment. [default: "4 s"]')
    ] = None,
    method: options.Method = "welch",
    bands: options.Bands = None,
    electrodes: options.Electrodes = None,
    along: Annotated[
        str | None, Option(metavar="x|y", help="One spectrum for each position along this axis.")
    ] = None,
    variable: options.Variable = None,
    group: options.Group = None,
    channel: eeg.Channel = None,
    rate: eeg.Rate = None,
    unit: eeg.Unit = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Print the peak and the band powers of the electrodes' mean spectrum."""
    from fieldsim.analysis.bands import band_names

    result = fieldsim.spectrum(
        store,
        variable=variable,
        group=group,
        channel=channel,
        rate=rate,
        unit=unit,
        electrodes=electrodes,
        skip=skip,
        window=window,
        method=method.lower(),
        bands=options.band_edges(bands),
        along=along and along.lower(),
    )
    if plot:
        fieldsim.plot_spectrum(result, plot)
    if as_json:
        print_json(spectra_as_data(result))
        return
    if "varied" in result.attrs:
        print_members(result)
        return
    bands_, facts = result["band_power"], result.attrs
    powers = bands_.mean([dimension for dimension in bands_.dims if dimension != "band"])
    peak = f"{facts['peak_hz']:.2f} Hz" if facts["peak_hz"] else "none: the signal is constant"
    print(
        f"{facts['variable']}: peak {peak}, "
        f"from {facts['segments']} windows of {facts['window_s']:g} s"
    )
    rows = [
        [name, f"{float(power):.4g}", f"{float(power) / (float(powers.sum()) or 1):.1%}"]
        for name, power in zip(band_names(result, " "), powers, strict=True)
    ]
    print_table([["band", f"power ({bands_.attrs['units']})", "share"], *rows])
