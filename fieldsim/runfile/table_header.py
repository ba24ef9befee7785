"""Where a text table's titles stand, and so where its rows begin.

The body of the table says what each column holds. The titles are the line above it that best
names those columns. Every row below them is data, however empty, but for comments and units.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from fieldsim.runfile.cells import is_clock_time, is_missing, is_number, unit_after_number
from fieldsim.runfile.text_lines import is_comment, split
from fieldsim.runfile.titles import FREQUENCY, TIME, UNITS, is_called, split_unit

STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\b(?:fs|s?rate|sfreq))\b[ _(\[]*(k?hz)?[^\w\n]{0,6}"
    r"(\d+(?:[.,]\d+)?) ?(khz)?",
    re.IGNORECASE,
)
_UNIT_CELL = re.compile(rf"({UNITS})([\^²/·* ].{{0,8}})?|[-1]|1?/s|a\.u\.|[(\[].*[)\]]|", re.I)
_ELECTRODE = r"(eeg|raw|exg|ch|channel)\w*|(fp|af|fc|cp|tp|po|ft|[fcptoa])(z|\d\d?)"
# More empty rows than this below the titles are missing samples, and not a gap for the eye.
_SPACING_ROWS = 2


class Kind(Enum):
    NUMBER, CLOCK, TEXT, EMPTY = range(4)

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Kind":
        """What most of a column's cells hold."""
        given = [cell for cell in cells if not is_missing(cell)]
        for kind in (cls.NUMBER, cls.CLOCK):
            if sum(map(kind.is_in, given)) > len(given) / 2:
                return kind
        return cls.TEXT if given else cls.EMPTY

    def is_in(self, cell: str) -> bool:
        if self is Kind.NUMBER:
            return is_number(cell) or bool(re.fullmatch(UNITS, unit_after_number(cell), re.I))
        return self is Kind.CLOCK and is_clock_time(cell)


@dataclass(frozen=True)
class Header:
    """`titles` are "" where there are none. The rows begin at the line `first`, from 0."""

    titles: list[str]
    first: int


def find_header(lines: list[str], delimiter: str, kinds: list[Kind]) -> Header | None:
    """None if these lines hold no body."""
    rows = list(split(lines, delimiter))
    filled = [i for i, line in enumerate(lines) if line.strip() and not is_comment(line)]
    fitting = [_fits(rows[index], kinds) for index in filled]
    # A stray line of numbers in a preamble is not yet the body.
    body = next(
        (
            filled[i]
            for i, fits in enumerate(fitting)
            if fits and sum(fitting[i : i + 5]) >= 0.6 * len(fitting[i : i + 5])
        ),
        None,
    )
    if body is None:
        return None
    candidates = {}
    for index in range(body):
        if titles := _as_titles(lines[index], delimiter, kinds):
            is_known = 2 * sum(map(_is_familiar, titles)) >= len(titles)
            between = (rows[i] for i in filled if index < i < body)
            if is_known or all(_could_be_data(row, kinds) or _is_units(row) for row in between):
                is_as_wide = abs(len(rows[index]) - len(kinds)) <= 1
                candidates[is_known, not is_comment(lines[index]), is_as_wide, index] = titles
    if not candidates:
        return Header([""] * len(kinds), body)
    titles, first = candidates[max(candidates)], max(candidates)[-1] + 1
    below = _cells(lines[first], delimiter, len(kinds))
    if first < body and any(below) and _is_units(below):
        units = (cell.strip("()[]-") for cell in [*below, *[""] * len(kinds)])
        titles = [f"{t} ({unit})" if unit else t for t, unit in zip(titles, units, strict=False)]
        first += 1
    blank = (not any(map(str.strip, row)) or is_comment(row[0]) for row in rows[first:])
    spacing = next((count for count, is_blank in enumerate(blank) if not is_blank), 0)
    empty = sum(not is_comment(line) for line in lines[first : first + spacing])
    return Header(titles, first + spacing * (empty <= _SPACING_ROWS))


def _fits(row: list[str], kinds: list[Kind]) -> bool:
    """Whether it is a row like those of the body: each cell is missing or of its column's kind."""
    wanted = [i for i, kind in enumerate(kinds) if kind in (Kind.NUMBER, Kind.CLOCK)]
    if not wanted or len(row) <= wanted[-1]:
        return False
    is_typed = all(kinds[i].is_in(row[i]) or is_missing(row[i]) for i in wanted)
    return is_typed and any(row[i].strip() for i in wanted)


def _could_be_data(row: list[str], kinds: list[Kind]) -> bool:
    """An event, an empty row or a spoilt one; but not a setting, such as "Rate,125"."""
    found = [kind.is_in(cell) for kind, cell in zip(kinds, row, strict=False)]
    return found[0] or sum(found) > len(kinds) / 2 or is_missing(row[0])


def _is_units(cells: list[str]) -> bool:
    return all(_UNIT_CELL.fullmatch(cell.strip()) for cell in cells)


def _is_familiar(title: str) -> bool:
    return is_called(title, f"{TIME}|{FREQUENCY}|{_ELECTRODE}") or bool(split_unit(title)[1])


def _cells(line: str, delimiter: str, width: int) -> list[str]:
    text = line.strip("\n").lstrip("#%/ ")
    if width == 1:
        return [text.strip(' "\t;,')]
    if delimiter == " " and text[:1] not in "([":
        text = re.sub(r" +([(\[])", "\x01\\1", text)  # Brackets belong to the word before them.
    return [cell.replace("\x01", " ").strip() for cell in next(split([text], delimiter))]


def _as_titles(line: str, delimiter: str, kinds: list[Kind]) -> list[str] | None:
    """Its cells, if they name every column of numbers and none of them is a value."""
    cells = _cells(line, delimiter, len(kinds))
    if STATED_RATE.match(line.lstrip("#%/ ")) or line.lower().startswith("sep=") or not any(cells):
        return None
    if len(kinds) > 1 and _is_units(cells) and not any(is_called(c, "[tv]") for c in cells):
        return None
    if len(cells) == len(kinds) - 1 > 1 and kinds[-1] is Kind.NUMBER:
        cells = ["", *cells]  # R leaves out the title of its row numbers.
    cells = (cells + [""] * len(kinds))[: len(kinds)]
    # Below a title like "time", channels may be called by their numbers.
    may_be_numbered = is_called(cells[0], f"{TIME}|{FREQUENCY}")
    for index, (cell, kind) in enumerate(zip(cells, kinds, strict=True)):
        is_value = kind.is_in(cell) and not (may_be_numbered and re.fullmatch(r"\d\d?", cell))
        is_absent = kind is Kind.NUMBER and is_missing(cell) and (index or cell)
        if is_value or is_absent or is_clock_time(cell):
            return None
    return cells
