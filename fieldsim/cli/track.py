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
    channel: eeg.Channel = None,
    rate: eeg.Rate = None,
    unit: eeg.Unit = None,
    mains: eeg.Mains = None,
    raw: Annotated[
        bool, Option("--raw", help="It is a model's output in mV: no rejection, filter or scaling.")
    ] = False,
    model: Annotated[
        Path | None,
        Option(metavar="RUN.toml", help="The model and its noise. [default: Jansen-Rit]"),
    ] = None,
    settings: options.Settings = None,
    parameters: Annotated[
        list[str] | None,
        Option("--parameter", metavar="NAME[=WALK]", help='"B" or "B=0.2 mV". [default: B, b, p]'),
    ] = None,
    noise: Annotated[
        str | None,
        Option(metavar="SD", help='Of the measurement, on the model\'s scale: "0.1 mV".'),
    ] = None,
    smooth: Annotated[
        bool, Option("--smooth", help="Let later seconds correct each estimate too.")
    ] = False,
    overwrite: options.Overwrite = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Estimate a model's parameters, and other features, for each second of an EEG."""
    with options.quick_imports():
        from fieldsim.runfile.overrides import parse_settings

        track = fieldsim.track
    eeg.require_plot(plot)
    walks = (parameter.partition("=") for parameter in parameters or ())
    result = track(
        recording,
        channel=channel,
        rate=rate,
        unit=unit,
        mains=mains,
        raw=raw,
        model=model,
        set=parse_settings(settings or []),
        parameters={name.strip(): walk or None for name, _, walk in walks},
        noise=noise,
        smooth=smooth,
        output=output,
        overwrite=overwrite,
    )
    if plot:
        fieldsim.plot_track(result, plot)
    facts = result.attrs
    if as_json:
        print_json(facts)
        return
    reasons = ", ".join(f"{name} {count}" for name, count in facts["reasons"].items())
    rows = [
        ["channel", f"{facts['channel']}: {facts['seconds']} s at {facts['rate_hz']:g} Hz"],
        ["rejected", f"{facts['rejected_share']:.1%}" + f" ({reasons})" * bool(reasons)],
    ]
    if "suppressed_share" in facts:
        rows.append(
            ["suppressed", f"{facts['suppressed_share']:.1%} of the time with a working lead"]
        )
    if facts["skipped_tests"]:
        rows.append(["skipped", "the muscle test, which needs a rate of 220 Hz"])
    if facts["mains_hz"]:
        rows.append(["mains", f"{facts['mains_hz']} Hz, filtered out"])
    for name in (*facts["tracked"], "hfd"):
        units = result[name].attrs.get("units", "1").removeprefix("1")
        rows.append([name, f"median {float(result[name].median()):.4g} {units}"])
    print_table([*rows, ["table", str(output)]])
