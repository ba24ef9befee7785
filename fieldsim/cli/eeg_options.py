"""The arguments that the commands for recorded EEG share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fieldsim.errors import BadInput

Recording = Annotated[
    Path, Argument(metavar="RECORDING", help="EDF or any file of MNE's, MATLAB, text, a store.")
]
StoreOrRecording = Annotated[
    Path, Argument(metavar="OUT.zarr|RECORDING", help="The output of `fieldsim run`, or an EEG.")
]
Table = Annotated[Path, Option("--output", "-o", metavar="TABLE.csv", help="The table to write.")]
Channel = Annotated[
    str | None, Option(metavar="NAME", help="A channel, a variable, or a pair: Fp1-Fp2.")
]
Rate = Annotated[str | None, Option(metavar="HZ", help='If the file does not say: "125 Hz".')]
Unit = Annotated[
    str | None, Option(metavar="UNIT", help='If the file does not say: mV, "0.5 uV". [default: uV]')
]
Mains = Annotated[str | None, Option(metavar="50|60", help="The hum. [default: as found]")]
Labels = Annotated[Path, Argument(metavar="LABELS.csv", help="A table of recordings and labels.")]
Method = Annotated[str, Option(metavar="NAME", help="combined, kalman, arma, hfd or discriminant.")]
Levels = Annotated[
    str | None, Option(metavar="A,B,...", help="The labels, from one end to the other.")
]
Cuts = Annotated[
    str | None, Option(metavar="N,N,...", help="Cut a numeric label into bands: 40,60,80.")
]
Lag = Annotated[str, Option(metavar="TIME", help='How far the labels trail the EEG: "45 s".')]
Missing = Annotated[str | None, Option(metavar="LABEL", help="What marks a missing label: -1.")]


def listed(text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",")]


def numbers(text: str | None) -> list[float] | None:
    try:
        return [float(item) for item in listed(text) or ()] or None
    except ValueError:
        raise BadInput(f'--cuts cannot be "{text}". Give numbers, like 40,60,80.') from None


def require_plot(plot: Path | None) -> None:
    """Before the slow work, so that a slip costs no wait."""
    if plot:
        from fieldsim.plots.figures import require_picture_name

        require_picture_name(plot)
