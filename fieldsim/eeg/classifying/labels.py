"""Tables of labels: which recording, whose, when, and what."""

import math
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fieldsim.eeg.reading.channels import find_name
from fieldsim.errors import BadInput, suggestion, warn
from fieldsim.runfile.array_files import locate
from fieldsim.runfile.cells import MISSING, number
from fieldsim.runfile.text_table import read_records

LabelSource = str | os.PathLike[str] | Sequence[Mapping[str, Any]]
# A row of a table stands for this much time before it, and so does a label at an instant.
COVERED_S = 30
_IN_SECONDS = r"([ _]?time)?([ _](s|sec|seconds)| ?[(\[](s|sec|seconds)[)\]])?"
_TITLES = {
    "recording": r"recording|file|path",
    "label": r"label|stage|state|score|class|level",
    "subject": r"subject|patient",
    "time_s": f"(time|onset){_IN_SECONDS}",
    "start_s": f"start{_IN_SECONDS}",
    "end_s": f"(end|stop){_IN_SECONDS}",
}
TIMES = ("time_s", "start_s", "end_s")


@dataclass(frozen=True)
class Levels:
    """Ordered labels. With `cuts`, they are the bands of a numeric index."""

    names: list[str]
    cuts: list[float] | None = None

    @classmethod
    def of(
        cls, texts: Sequence[str], names: Sequence[Any] | None, cuts: Sequence[float] | None
    ) -> "Levels":
        if names and cuts:
            raise BadInput("levels name the labels, and cuts divide an index. Give one of them.")
        if cuts:
            if not (np.isfinite(cuts).all() and all(a < b for a, b in pairwise(cuts))):
                raise BadInput("the cuts must be rising numbers, like 40,60,80.")
            if cuts[0] > 0 and (negative := [text for text in texts if number(text) < 0]):
                warn(
                    f"a label is {negative[0]}. If that marks a missing one, say so with --missing."
                )
            inner = [f"{low:g} to {high:g}" for low, high in pairwise(cuts)]
            return cls([f"below {cuts[0]:g}", *inner, f"from {cuts[-1]:g}"], list(map(float, cuts)))
        if names:
            if len({plain(title) for title in names}) < len(names):
                raise BadInput("a level is named twice. Name each once, from one end to the other.")
            return cls([str(title).strip() for title in names])
        found = sorted({plain(text) for text in texts}, key=number)
        if len(found) > 12:
            raise BadInput(
                f"there are {len(found)} different labels. Cut an index into bands with --cuts."
            )
        if len(found) > 2 and any(math.isnan(number(known)) for known in found):
            raise BadInput(
                f'the labels have no order. Give it: --levels "{",".join(sorted(found))}".'
            )
        return cls(
            found if not np.isnan([number(known) for known in found]).any() else sorted(found)
        )

    def read(self, text: str) -> tuple[int, float]:
        """A label's level, and its value on the scale of an index."""
        if self.cuts:
            if not math.isfinite(value := number(text)):
                raise BadInput(f'the label "{text}" is no number, so it cannot be cut into bands.')
            return int(np.searchsorted(self.cuts, value, "right")), value
        known = [plain(known) for known in self.names]
        if plain(text) not in known:
            raise BadInput(
                f'the label "{text}" is not among the levels. {suggestion(text, self.names)}'
            )
        return known.index(plain(text)), known.index(plain(text))


def plain(label: Any) -> str:
    """Letter case and the spelling of a number do not tell labels apart."""
    text = unicodedata.normalize("NFKC", str(label)).strip()
    return text.casefold() if math.isnan(number(text)) else f"{number(text):.12g}"


def subjects_of(names: Sequence[Any]) -> dict[str, str]:
    """From each spelling to one for that subject, who must not be in two folds of a validation.

    Letter case, Unicode form, spaces and punctuation tell no two apart, except between digits.
    """
    firsts: dict[str, str] = {}
    found = {}
    for name in dict.fromkeys(map(str, names)):
        parts = re.findall(r"\d+|[^\W\d_]", plain(name))
        found[name] = firsts.setdefault(" ".join(parts) or plain(name), plain(name))
        if plain(name) != found[name]:
            warn(f'"{name}" is taken for the subject "{found[name]}". If it is another, rename it.')
    return found


def read_labels(source: LabelSource, missing: Any, *needed: str) -> list[dict[str, Any]]:
    """The rows that have a label, under the usual titles, with paths made whole."""
    records: Sequence[Mapping[str, Any]] | None
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        records, folder = read_records(path, *(_TITLES[title] for title in needed)), path.parent
    else:
        records, folder = source, Path()
    titles = {
        title: next(
            (n for n, pattern in _TITLES.items() if re.fullmatch(pattern, title.lower())), title
        )
        for title in {title for record in records or () for title in record}
    }
    odd = [t for t in titles.values() if re.match(r"(?i)time|onset|start|begin|end|stop", t)]
    if odd and set(odd).isdisjoint(TIMES):
        raise BadInput(
            f'the column "{min(odd)}" is not known to hold seconds. Give seconds on the '
            "recording's clock, under time_s, or start_s and end_s."
        )
    rows = [{titles[title]: cell for title, cell in record.items()} for record in records or ()]
    if not rows or not all(name in row for row in rows for name in needed):
        raise BadInput(f"the labels need rows under the titles {' and '.join(needed)}. Add them.")
    absent = {*MISSING, "n.a.", "<na>", plain(missing)}
    rows = [row | {"label": str(row["label"])} for row in rows if plain(row["label"]) not in absent]
    if not rows:
        raise BadInput("every label is missing. Fill in the column label.")
    located: dict[str, Path] = {}
    for row in rows:
        if isinstance(name := row.get("recording"), str | os.PathLike):
            if str(name) not in located:
                located[str(name)] = locate(str(name).replace("\\", "/"), folder)
            row["recording"] = located[str(name)]
    return rows


def seconds_in(row: Mapping[str, Any], title: str) -> float | None:
    if (cell := str(row.get(title, "")).strip()) in ("", "None"):
        return None
    if not math.isfinite(value := number(cell.removesuffix("s"))):
        raise BadInput(f'{title} cannot be "{cell}". Give seconds on the recording\'s clock.')
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        warn(f'{title} = "{cell}" is read as {value:g} s. If it means thousands, drop the comma.')
    return value


def rows_labelled(row: Mapping[str, Any], table: xr.Dataset, lag: float) -> NDArray[np.intp]:
    """The rows of a tracked or fitted table that one label speaks of."""
    if "spectrum" in table.dims:
        names = table["spectrum"].values.tolist()
        if not (wanted := str(row.get("spectrum", ""))):
            return np.arange(len(names))
        if (found := find_name(wanted, names)) is None:
            raise BadInput(f'there is no spectrum "{wanted}". {suggestion(wanted, names)}')
        return np.array([names.index(found)])
    times = table.variables["time_s"].values + lag
    if (instant := seconds_in(row, "time_s")) is not None:
        last = int(np.searchsorted(times, instant + 0.5, "right")) - 1
        spacing = times[1] - times[0] if len(times) > 1 else COVERED_S
        return np.arange(last, last + 1)[: int(last >= 0 and instant - times[last] < spacing)]
    start, end = seconds_in(row, "start_s"), seconds_in(row, "end_s")
    middles = times - COVERED_S / 2
    after = middles >= (-np.inf if start is None else start)
    return np.flatnonzero(after & (middles < (np.inf if end is None else end)))


def stages_of(table: xr.Dataset, source: LabelSource) -> list[str]:
    """Each row's label, or "". In a hypnogram a label holds from its time until the next."""
    rows, stages = read_labels(source, None, "label"), np.full(table["time_s"].size, "", object)
    timed = sorted(
        (row for row in rows if seconds_in(row, "time_s") is not None),
        key=lambda item: seconds_in(item, "time_s") or 0,
    )
    for row in [row for row in rows if seconds_in(row, "time_s") is None] + [
        {"label": title["label"], "start_s": title["time_s"]} for title in timed
    ]:
        stages[rows_labelled(row, table, 0)] = row["label"]
    return stages.tolist()
