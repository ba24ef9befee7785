"""Tables in text files, as devices and spreadsheets save them."""

import csv
import itertools
import math
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from fieldsim.errors import BadInput
from fieldsim.runfile.text import encoding_of
from fieldsim.runfile.titles import TIME, is_called

_SNIFFED_BYTES, _SNIFFED_LINES = 2**18, 2000
_DELIMITERS = ("\t", ";", "|", ",", " ")
_COMMENT = ("#", "%", "//")
_SHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
_MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "--", "?", ".", *_SHEET_ERRORS}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": "", "\u202f": "", "'": "", "\x1a": ""})
STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\b(?:fs|s?rate|sfreq))\b[ _(\[]*(k?hz)?[^\w\n]{0,6}"
    r"(\d+(?:[.,]\d+)?) ?(khz)?",
    re.IGNORECASE,
)
_UNIT_CELL = re.compile(
    r"[(\[]?([nuµμm]?V|[uµμm]?s|sec|Hz|dB|-|)[)\]]?|[(\[].*[)\]]", re.IGNORECASE
)


def number(cell: str, decimal_comma: bool = True) -> float:
    """NaN if the cell holds none. Where it has both marks, the last is the decimal one."""
    try:
        return float(cell) if "_" not in cell else math.nan
    except ValueError:
        text = cell.translate(_TYPOGRAPHY).strip(' "')
    if text.rfind(",") > text.rfind(".") and (decimal_comma or not _THOUSANDS.fullmatch(text)):
        text = text.replace(".", "").replace(",", ".")
    try:
        return float(text.replace(",", "").replace("_", "?"))
    except ValueError:
        return math.nan


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    for line in lines:
        if '"' not in line:
            yield line.split() if delimiter == " " else line.rstrip("\n").split(delimiter)
            continue
        try:
            if delimiter == " ":
                yield shlex.split(line)
            else:
                yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except (csv.Error, ValueError):
            yield [line]


def _lines(path: Path) -> Iterator[str]:
    with path.open("rb") as binary:
        start = binary.read(_SNIFFED_BYTES)
    encoding = encoding_of(start)
    if "\0" in start.decode(encoding, errors="replace")[:4096]:
        raise BadInput(
            "it is not text, nor a format that is known by its ending. Give EDF, BDF, "
            "BrainVision, EEGLAB, FIF, MATLAB or CSV; save a spreadsheet as CSV."
        )
    with path.open(encoding=encoding, errors="replace") as file:
        yield from file


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT) and not line.lstrip().lower().startswith(
        _SHEET_ERRORS
    )


@dataclass(frozen=True)
class TextTable:
    """A table of numbers. `titles` are "" where it has none, and `numeric` says which columns
    hold numbers. `preamble` is all that stands above the data."""

    path: Path
    delimiter: str
    decimal_comma: bool
    skipped: int
    preamble: str
    titles: list[str]
    numeric: list[bool]
    sample: list[list[str]]
    blank_is_missing: bool

    @classmethod
    def of(cls, path: Path) -> "TextTable":
        lines = list(itertools.islice(_lines(path), _SNIFFED_LINES))
        filled = [line for line in lines if line.strip() and not _is_comment(line)]
        tail = filled[len(filled) // 2 :]
        if not any(re.search(r"\d", cell) for cell in filled):
            raise BadInput(
                "it holds no rows of numbers. Give a table with one row for each sample."
            )
        delimiter = _delimiter(tail, lines)
        rows = list(_split(tail, delimiter))
        width = Counter(map(len, rows)).most_common(1)[0][0]
        rows = [row for row in rows if len(row) == width]
        numeric = [_holds_numbers(column) for column in zip(*rows, strict=True)]

        def is_data(line: str, cells: list[str]) -> bool:
            if _is_comment(line) or not line.strip() or len(cells) < sum(numeric):
                return False
            wanted = [cell for cell, is_numeric in zip(cells, numeric, strict=False) if is_numeric]
            known = [not math.isnan(number(cell)) for cell in wanted]
            missing = [cell.strip().lower() in _MISSING for cell in wanted]
            return all(map(max, known, missing)) and (any(known) or width == 1)

        split = list(_split(lines, delimiter))
        first = next(
            (i for i, pair in enumerate(zip(lines, split, strict=True)) if is_data(*pair)), None
        )
        if first is None or not any(numeric):
            raise BadInput(
                "it holds no rows of numbers. Give a table with one row for each sample."
            )
        if first > 1 and _is_spoilt_data(split[first - 1], split[first - 2], numeric):
            first -= 1
        cells = [
            c for row in rows for c, is_numeric in zip(row, numeric, strict=True) if is_numeric
        ]
        blanks = sum(not line.strip() for line in lines[first:])
        return cls(
            path,
            delimiter,
            _has_decimal_commas(cells),
            first,
            "".join(lines[:first]),
            _titles(lines[:first], delimiter, numeric),
            numeric,
            [cells for cells in split[first:] if len(cells) == width],
            # In a single column a blank line is an empty cell, unless all is double-spaced.
            width == 1 and not 0.45 < blanks / len(lines[first:]) < 0.55,
        )

    def rows(self) -> Iterator[list[str]]:
        lines = itertools.islice(_lines(self.path), self.skipped, None)
        kept = (n for n in lines if (self.blank_is_missing or n.strip()) and not _is_comment(n))
        return _split(kept, self.delimiter)


def _has_decimal_commas(cells: list[str]) -> bool:
    """Commas group thousands only among decimal points, and only if all of them can."""
    texts = [cell.translate(_TYPOGRAPHY).strip(' "') for cell in cells]
    commas = [text for text in texts if "," in text]
    points = sum("." in text and "," not in text for text in texts)
    return len(commas) > points or not all(map(_THOUSANDS.fullmatch, commas))


def _is_spoilt_data(row: list[str], above: list[str], numeric: list[bool]) -> bool:
    """Mostly numbers, right below a full line of titles. Half numbers could be a setting such
    as "Rate,125", so that counts only below a time column and a named channel."""
    if not len(row) == len(above) == len(numeric):
        return False
    titles, cells = (list(itertools.compress(cells, numeric)) for cells in (above, row))
    named = all(title.strip() and math.isnan(number(title)) for title in titles)
    timed = any(is_called(title, TIME) for title in titles)
    worded = all(title.strip()[:1].isalpha() for title in titles)
    share = sum(not math.isnan(number(cell)) for cell in cells) / len(cells)
    return named and (share > 0.5 or (share == 0.5 and timed and worded))


def _holds_numbers(cells: Iterable[str]) -> bool:
    given = [cell for cell in cells if cell.strip().lower() not in _MISSING - {"nan"}]
    found = sum(not math.isnan(number(cell)) or cell.strip().lower() == "nan" for cell in given)
    return found > len(given) / 2


def _delimiter(tail: list[str], lines: list[str]) -> str:
    def merit(delimiter: str) -> tuple[bool, float]:
        rows = list(_split(tail, delimiter))
        cells = [cell for row in rows for cell in row if cell.strip().lower() not in _MISSING]
        share = sum(not math.isnan(number(cell)) for cell in cells) / max(len(cells), 1)
        parts = sum(len(row) > 1 for row in rows) > len(rows) / 2
        return parts and share > 0 and delimiter in "\t;|", round(share, 1) + 0.01 * parts

    best = max(_DELIMITERS, key=merit)
    if best == "," and all(re.fullmatch(r"\s*[-+−]?\d+(,\d+([eE].\d+)?)?\s*", n) for n in tail):
        # "12,5" is one number, unless two titles or a rising count say that it is two.
        above = list(itertools.takewhile(lambda n: not re.match(r"\s*[-+−]?\d", n), lines))
        titles = next(_split([cells for cells in above if cells.strip()][-1:], ","), [])
        firsts = [number(line.partition(",")[0]) for line in tail]
        counting = len(tail) > 2 and all(a < b for a, b in itertools.pairwise(firsts))
        if not counting and (len(titles) != 2 or not all("," in line for line in tail)):
            return ";"
    return best


def _titles(above: list[str], delimiter: str, numeric: list[bool]) -> list[str]:
    """The last line that names every column, with the units from a line below it."""
    texts = [cells.strip("\n").lstrip("#%/ ") for cells in above if cells.strip()][-2:]
    if len(numeric) == 2 and texts and STATED_RATE.fullmatch(texts[-1].strip()):
        return ["", ""]
    if delimiter == " ":
        # Units in brackets belong to the word before them.
        texts = [re.sub(r" +([(\[])", "\x01\\1", t) if t[:1] not in "([" else t for t in texts]
        texts = [f'"{t}"' if len(numeric) == 1 else t for t in texts]
    rows = [[c.replace("\x01", " ").strip() for c in row] for row in _split(texts, delimiter)]
    if len(numeric) == 1:
        rows = [[text.replace("\x01", " ").strip(' "')] for text in texts]
    rows = [(row + [""] * len(numeric))[: len(numeric)] for row in rows]
    units = [""] * len(numeric)
    if len(rows) == 2 and all(_UNIT_CELL.fullmatch(cell) for cell in rows[1]):
        units = [cell.strip("()[]-") for cell in rows.pop()]
    # A first column may go without a title, as an index does.
    if not rows or not all(t or not n for t, n in list(zip(rows[-1], numeric, strict=True))[1:]):
        return [""] * len(numeric)
    return [
        f"{title} ({unit})" if unit else title for title, unit in zip(rows[-1], units, strict=True)
    ]


def read_records(path: Path, *needed: str, keep_case: bool = False) -> list[dict[str, str]] | None:
    """The rows below the first line with these titles, by lower-case title; None without one."""
    try:
        lines = list(itertools.islice(_lines(path), 50))
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}. Check the name.") from None
    for (index, line), delimiter in itertools.product(enumerate(lines), _DELIMITERS):
        titles = [cell.strip() for cell in next(_split([line.lstrip("#% ")], delimiter))]
        lower = [title.lower() for title in titles]
        if all(any(re.fullmatch(pattern, title) for title in lower) for pattern in needed):
            keys = titles if keep_case else lower
            below = (
                n for n in itertools.islice(_lines(path), index + 1, None) if not _is_comment(n)
            )
            return [
                dict(
                    zip(
                        keys,
                        itertools.chain(map(str.strip, row), itertools.repeat("")),
                        strict=False,
                    )
                )
                for row in _split(below, delimiter)
                if any(map(str.strip, row))
            ]
    return None
