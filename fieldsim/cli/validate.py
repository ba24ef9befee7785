from typing import Annotated

from typer import Option

import fieldsim
from fieldsim.cli import eeg_options as eeg
from fieldsim.cli import options
from fieldsim.cli.printing import print_json, print_table

_SCORES = {
    "sensitivity": "sensitivity",
    "sensitivity_one_off": "one level off",
    "prediction_probability": "P_K",
    "median_spearman": "median Spearman",
}


def command(
    labels: eeg.Labels,
    method: eeg.Method = "combined",
    folds: Annotated[int, Option(metavar="N", help="How many groups of subjects.")] = 3,
    levels: eeg.Levels = None,
    cuts: eeg.Cuts = None,
    lag: eeg.Lag = "0 s",
    missing: eeg.Missing = None,
    channel: eeg.Channel = None,
    rate: eeg.Rate = None,
    unit: eeg.Unit = None,
    mains: eeg.Mains = None,
    as_json: options.Json = False,
) -> None:
    """Score a classifier on labelled recordings, in folds that are split by subject."""
    scores = fieldsim.validate(
        labels,
        method=method,
        folds=folds,
        levels=eeg.listed(levels),
        cuts=eeg.numbers(cuts),
        lag=lag,
        missing=missing,
        channel=channel,
        rate=rate,
        unit=unit,
        mains=mains,
        progress=True,
    )
    if as_json:
        print_json(scores)
        return
    print(
        f"{scores['method']}: {len(scores['spearman'])} subjects in {folds} folds; "
        f"{scores['scored']} of {scores['labels']} labels had enough data to score"
    )
    rows = [
        [
            title,
            "none" if scores[key] is None else f"{scores[key]:.2f}",
            f"{scores['chance'].get(key, 0):.2f}",
        ]
        for key, title in _SCORES.items()
    ]
    print_table([["", "score", "chance"], *rows])
    if scores["spearman_range"]:
        print("Spearman by subject: {:.2f} to {:.2f}".format(*scores["spearman_range"]))
    matrix = [
        [n, *map(str, row)] for n, row in zip(scores["levels"], scores["confusion"], strict=True)
    ]
    print()
    print_table([["true \\ predicted", *scores["levels"]], *matrix])
