"""What MNE does not check or tell of an EDF or BDF file: its length, its units, its pauses."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fieldsim.eeg.reading.channels import Array
from fieldsim.errors import BadInput

_BLOCK = 256


@dataclass(frozen=True)
class EdfHeader:
    """`onsets` are the times of the records, if the file is discontinuous."""

    units: dict[str, str]
    onsets: Array | None

    @classmethod
    def of(cls, path: Path) -> "EdfHeader":
        size = path.stat().st_size
        with path.open("rb") as file:
            head = file.read(_BLOCK).decode("latin-1")
            try:
                records, count = int(head[236:244]), int(head[252:256])
                fields = file.read(_BLOCK * max(count, 0)).decode("latin-1")

                def column(offset: int, width: int) -> list[str]:
                    starts = range(offset * count, (offset + width) * count, width)
                    return [fields[start : start + width].strip(" \0") for start in starts]

                labels, units = column(0, 16), column(96, 8)
                widths = [int(cell) * (3 if head[0] == "\xff" else 2) for cell in column(216, 8)]
                first, record = _BLOCK * (count + 1), sum(widths)
                present = (size - first) // record
            except (ValueError, ZeroDivisionError):
                raise BadInput("its header is truncated or damaged. Copy the file again.") from None
            if present < records or present < 1:
                raise BadInput(
                    f"it is truncated: it holds {max(present, 0)} of its {records} records. Copy "
                    "it again. To use what there is, open it with MNE and pass that in Python."
                )
            onsets = None
            notes = next(
                (i for i, title in enumerate(labels) if title.endswith("Annotations")), None
            )
            if head[192:197] in ("EDF+D", "BDF+D") and notes is not None:
                onsets = np.empty(present)
                for index in range(present):
                    file.seek(first + index * record + sum(widths[:notes]))
                    stamp = re.match(rb"[+-]\d+\.?\d*", file.read(widths[notes]))
                    onsets[index] = float(stamp[0]) if stamp else np.nan
        return cls(dict(zip(labels, units, strict=True)), onsets)
