"""What every format is opened as, and the choice of a channel by its name."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.errors import BadInput, suggestion
from fieldsim.runfile.titles import TIME, bare, is_called

Array = NDArray[np.floating]
_LISTED = 24
COUNT = r"(sample|row|line|packet|package)s?(index|number|num|no|nr|id)?|index|idx|n|no|nr|"
# Words in the titles of what devices record beside the EEG.
_NOT_EEG = re.compile(
    r"counter|markers?\w*|events?|trig(ger)?s?|stim?|status|labels?|stage|flags?|quality|imped\w*"
    r"|batt\w*|acc(el\w*)?[xyz]?|gyro\w*|cq|eq|rawcq|hsi|sqi|pow|pm|mot|interpolated|headbandon"
    r"|delta|theta|alpha|beta|gamma|digital|validation|ppg\d?"
)


def is_titled_as_eeg(title: str) -> bool:
    words = re.split(r"[\W_]+", bare(title))
    is_other = is_called(title, f"{COUNT}|{TIME}|notused") or any(map(_NOT_EEG.fullmatch, words))
    return not is_other


@dataclass(frozen=True)
class Trace:
    """One channel as its file has it. A unit of "" was not stated. `times` are in seconds only
    if `time_scale` is 1, and of an unstated unit if it is None."""

    values: Array
    unit: str = ""
    rate: float | None = None
    times: Array | None = None
    time_scale: float | None = None
    passband: tuple[float, float] = (0, np.inf)
    is_simulated: bool = False


@dataclass(frozen=True)
class Channels:
    """`likely` are those of the `names` that could be EEG. `clocks` are columns of times."""

    names: Sequence[str]
    likely: Sequence[str]
    load: Callable[[str], Trace]
    clocks: Sequence[str] = ()

    def chosen(self, wanted: str | None) -> list[str]:
        """One name, or the two of a bipolar pair."""
        if wanted is None:
            plain = [likely for likely in self.likely if bare(likely) == "eeg"]
            if len(found := plain or self.likely or self.names) == 1:
                return list(found)
            if not found:
                raise BadInput(
                    "it holds no series of numbers that could be EEG. Give a recording; in a text "
                    "file, write its samples as plain numbers, like -12.5."
                )
            raise BadInput(f"it has several channels: {listed(found)}. Choose one with --channel.")
        if name := find_name(wanted, self.names):
            return [name]
        for dash in re.finditer("[-−–]", wanted):
            sides = wanted[: dash.start()], wanted[dash.end() :]
            first, second = (find_name(side, self.names) for side in sides)
            if first and second and first != second:
                return [first, second]
        choices = self.likely or self.names
        if bare(wanted) in map(bare, self.clocks):
            raise BadInput(f'"{wanted}" is its clock or counter. Choose from: {listed(choices)}.')
        hint = suggestion(wanted, choices)
        hint = hint if hint.startswith("Did") else f"Choose from: {listed(choices)}."
        raise BadInput(f'it has no channel "{wanted}". {hint}')


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


def _core(name: str) -> str:
    return re.sub(r"^(eeg|raw)[ _.:-]+|[ _-]+(ref|le|avg)$", "", bare(name)).replace(" ", "")


def find_name(wanted: str, names: Iterable[str]) -> str | None:
    """Letter case, padding, a unit, and the "EEG" and "-REF" of clinical files do not matter."""
    names = list(names)
    for simplified in (str, bare, _core):
        found = [title for title in names if simplified(title) == simplified(wanted)]
        if len(found) > 1:
            raise BadInput(f'"{wanted}" fits {listed(found)}. Give one of these exactly.')
        if found:
            return found[0]
    return None
