from pathlib import Path
from typing import Annotated, Any

from typer import Option

import fieldsim
from fieldsim.cli import eeg_options as eeg
from fieldsim.cli import options
from fieldsim.cli.printing import print_json, print_table
from fieldsim.errors import BadInput


def command(
    recording: eeg.Recording,
    output: eeg.Table,
    model: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="A model or a run file. [default: the published gains]"),
    ] = None,
    parameter: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help='Free just these, like "gamma_i=10:500 /s".'),
    ] = None,
    settings: options.Settings = None,
    input_exponent: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="Fit η too, for noise like 1/f^η.")
    ] = None,
    likelihood: Annotated[
        str | None,
        Option(metavar="published|whittle", help="For the gains. [default: published]"),
    ] = None,
    averages: Annotated[
        float | None,
        Option(metavar="N", help="Independent periodograms in each ready-made spectrum."),
    ] = None,
    channel: eeg.Channel = None,
    rate: eeg.Rate = None,
    unit: eeg.Unit = None,
    mains: eeg.Mains = None,
    spectra: Annotated[
        bool, Option("--spectra", help="The file holds spectra, though no title says frequency.")
    ] = False,
    band: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="In Hz. [default: 1:45; for liley 2:20]")
    ] = None,
    window: Annotated[
        str, Option(metavar="TIME", help="The length of each spectrum, or all.")
    ] = "30 s",
    every: Annotated[
        str | None,
        Option(metavar="TIME", help="From one window to the next. [default: its length]"),
    ] = None,
    track: Annotated[
        bool | None,
        Option("--track/--independent", help="Carry each posterior on. [default: for a recording]"),
    ] = None,
    samples: Annotated[int, Option(metavar="N", help="Samples of each posterior.")] = 10_000,
    seed: Annotated[int, Option(metavar="N", help="Of the chains.")] = 0,
    threads: Annotated[
        int | None, Option(metavar="N", help="Spectra at once. [default: the cores allowed]")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Keep the table's finished rows.")] = False,
    overwrite: options.Overwrite = False,
    labels: Annotated[
        Path | None, Option(metavar="STAGES.csv", help="A hypnogram, or other labels, for --plot.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Fit corticothalamic loop gains, or any model's parameters, to a recording or to spectra."""
    with options.quick_imports():
        from fieldsim.eeg.classifying.labels import read_labels
        from fieldsim.runfile.overrides import parse_settings

        fit = fieldsim.fit
    eeg.require_plot(plot)
    if labels and not plot:
        raise BadInput("--labels are for the figure. Add --plot FILE.")
    if labels:
        read_labels(labels, None, "label")
    result = fit(
        recording,
        output,
        model=model,
        parameter=parameter,
        set=parse_settings(settings or []),
        input_exponent=input_exponent,
        likelihood=likelihood,
        averages=averages,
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
            *([name, _median(result, name)] for name in facts["median"]),
            *([["converged", f"{facts['converged']} of them"]] if model else []),
            ["table", str(output)],
        ]
    )


def _median(result: Any, name: str) -> str:
    facts, unit = result.attrs, result[name].attrs.get("units", "1")
    text = "median " * (facts["fitted"] > 1) + f"{facts['median'][name]:.4g}"
    text += f" {unit}" * (unit != "1")
    if facts["fitted"] == 1 and f"{name}_median" in result:
        low, high = (float(result[f"{name}_{end}"].max()) for end in ("low", "high"))
        text += f" (90%: {low:.4g} to {high:.4g})"
    if loose := facts.get("unconstrained", {}).get(name):
        text += ", unconstrained" + f" in {loose} of {facts['fitted']}" * (facts["fitted"] > 1)
    return text
