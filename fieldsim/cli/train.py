from pathlib import Path
from typing import Annotated

from typer import Option

import fieldsim
from fieldsim.cli import eeg_options as eeg
from fieldsim.cli import options
from fieldsim.cli.printing import print_json, print_table


def command(
    labels: eeg.Labels,
    output: Annotated[
        Path, Option("--output", "-o", metavar="CLASSIFIER.json", help="The classifier to write.")
    ],
    method: eeg.Method = "combined",
    levels: eeg.Levels = None,
    cuts: eeg.Cuts = None,
    lag: eeg.Lag = "0 s",
    missing: eeg.Missing = None,
    channel: eeg.Channel = None,
    rate: eeg.Rate = None,
    unit: eeg.Unit = None,
    mains: eeg.Mains = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train a classifier of depth or state on labelled recordings. `validate` scores it."""
    trained = fieldsim.train(
        labels,
        output,
        method=method,
        levels=eeg.listed(levels),
        cuts=eeg.numbers(cuts),
        lag=lag,
        missing=missing,
        channel=channel,
        rate=rate,
        unit=unit,
        mains=mains,
        overwrite=overwrite,
        progress=True,
    )
    if as_json:
        print_json({key: value for key, value in trained.items() if key != "learned"})
        return
    print(f"Trained {trained['method']} on {trained['subjects']} subjects: {output}")
    counts = zip(trained["levels"], map(str, trained["examples"]), strict=True)
    print_table([["level", "examples"], *map(list, counts)])
