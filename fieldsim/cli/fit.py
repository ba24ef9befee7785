from pathlib import Path
from typing import Annotated

from typer import Option

import fieldsim
from fieldsim.cli import eeg_options as eeg
from fieldsim.cli import options
from fieldsim.cli.printing import print_json, print_table
from fieldsim.errors import BadInput


def command(
    recording: eeg.Recording,
    output: eeg.Table,
    channel: eeg.Channel = None,
    rate: eeg.Rate = None,
    unit: eeg.Unit = None,
    mains: eeg.Mains = None,
    spectra: Annotated[
        bool, Option("--spectra", help="The file holds spectra, though no title says frequency.")
    ] = False,
    band: Annotated[str | None, Option(metavar="LOW:HIGH", help="In Hz. [default: 1:45]")] = None,
    window: Annotated[str, Option(metavar="TIME", help="The length of each spectrum.")] = "30 s",
    every: Annotated[
        str | None,
        Option(metavar="TIME", help="From one window to the next. [default: its length]"),
    ] = None,
    track: Annotated[
        bool | None,
        Option("--track/--independent", help="Carry each posterior on. [default: for a recording]"),
    ] = None,
    samples: Annotated[int, Option(metavar="N", help="The length of each chain.")] = 10_000,
    seed: Annotated[int, Option(metavar="N", help="Of the chains.")] = 0,
    threads: Annotated[int | None, Option(metavar="N", help="[default: the cores allowed]")] = None,
    resume: Annotated[bool, Option("--resume", help="Keep the table's finished rows.")] = False,
    overwrite: options.Overwrite = False,
    labels: Annotated[
        Path | None, Option(metavar="STAGES.csv", help="A hypnogram, or other labels, for --plot.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Fit the corticothalamic model's loop gains to a recording, or to a table of spectra."""
    with options.quick_imports():
        from fieldsim.eeg.classifying.labels import read_labels

        fit = fieldsim.fit
    eeg.require_outputs(recording, output, True, plot)
    if labels and not plot:
        raise BadInput("--labels are for the figure. Add --plot FILE.")
    if labels:
        read_labels(labels, None, "label")
    result = fit(
        recording,
        output,
        channel=channel,
        rate=rate,
        unit=unit,
        mains=mains,
        spectra=spectra,
        band=options.frequency_range(band) if band else None,
        window=window,
        every=every,
        track=track,
        samples=samples,
        seed=seed,
        threads=threads,
        resume=resume,
        overwrite=overwrite,
        progress=True,
    )
    if plot:
        fieldsim.plot_fit(result, plot, labels=labels)
    facts = result.attrs
    if as_json:
        print_json(facts)
        return
    how = "each the prior of the next" if facts["tracking"] else "independently"
    print_table(
        [
            ["fitted", f"{facts['fitted']} of {facts['spectra']} spectra, {how}"],
            ["band", "{:g} to {:g} Hz, in {} bins".format(*facts["band_hz"], facts["bins"])],
            *([name, f"median {value:.3g}"] for name, value in facts["median"].items()),
            ["table", str(output)],
        ]
    )
