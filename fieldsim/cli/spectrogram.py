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
        str | None, Option(metavar="TIME", help='The length of a segment. [default: "2 s"]')
    ] = None,
    method: options.Method = "welch",
    bands: options.Bands = None,
    electrodes: options.Electrodes = None,
    variable: options.Variable = None,
    group: options.Group = None,
    channel: eeg.Channel = None,
    rate: eeg.Rate = None,
    unit: eeg.Unit = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Follow the spectrum and the band powers over time, beside any scheduled parameters."""
    from fieldsim.analysis.bands import band_names
    from fieldsim.analysis.electrodes import schedules_of

    result = fieldsim.spectrogram(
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
    )
    if plot:
        fieldsim.plot_spectrogram(result, plot)
    if as_json:
        print_json(spectra_as_data(result))
        return
    if "varied" in result.attrs:
        print_members(result)
        return
    powers, labels = result["band_power"], ["time", *schedules_of(result)]
    titles = [
        f"{name} ({result[name].attrs.get('units', '')})".removesuffix(" (1)") for name in labels
    ]
    rows = [
        ["band", f"highest power ({powers.attrs['units']})", *(f"at {title}" for title in titles)]
    ]
    for name, series in zip(band_names(result, " "), powers.transpose("band", "time"), strict=True):
        top = series[series.fillna(0).values.argmax()]
        rows.append([name, f"{float(top):.4g}", *(f"{float(top[label]):.5g}" for label in labels)])
    print_table(rows)
