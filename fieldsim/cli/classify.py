from pathlib import Path
from typing import Annotated

from typer import Option

import fieldsim
from fieldsim.cli import eeg_options as eeg
from fieldsim.cli import options
from fieldsim.cli.printing import print_json, print_table


def command(
    recording: eeg.Recording,
    output: eeg.Table,
    classifier: Annotated[
        Path | None,
        Option(
            metavar="CLASSIFIER.json", help="From `fieldsim train`. [default: the shipped index]"
        ),
    ] = None,
    channel: eeg.Channel = None,
    rate: eeg.Rate = None,
    unit: eeg.Unit = None,
    mains: eeg.Mains = None,
    overwrite: options.Overwrite = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Give a recording, or its table, an index of depth or the labels of your own classifier."""

    eeg.require_plot(plot)
    result = fieldsim.classify(
        recording,
        classifier,
        channel=channel,
        rate=rate,
        unit=unit,
        mains=mains,
        output=output,
        overwrite=overwrite,
    )
    if plot:
        fieldsim.plot_classes(result, plot)
    if as_json:
        print_json(result.attrs)
        return
    shares = [[name, f"{share:.1%}"] for name, share in result.attrs["shares"].items()]
    print_table([["label", f"share of {result.attrs['rows']} rows"], *shares])
    if classifier is None:
        print("This index is for research. It is no monitor, and must not guide anyone's care.")
