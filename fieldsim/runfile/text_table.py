"""Tables in text files, as devices and spreadsheets save them."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fieldsim.errors import BadInput
from fieldsim.runfile.cells import has_decimal_commas, is_missing, number, unit_after_number
from fieldsim.runfile.table_header import Kind, find_header
from fieldsim.runfile.text_lines import DELIMITERS, is_comment, lines_of, split
from fieldsim.runfile.titles import split_unit

_HEAD_LINES, _BLOCK_LINES = 2000, 32


@dataclass(frozen=True)
class TextTable:
    """A table of numbers. `titles` are "" where it has none. `preamble` is all that stands above
    the data, with the comments among its first rows, which are the `sample`. `cell_units` are
    those that a column repeats in every cell."""

    path: Path
    delimiter: str
    decimal_comma: bool
    skipped: int
    preamble: str
    titles: list[str]
    kinds: list[Kind]
    cell_units: list[str]
    sample: list[list[str]]
    blank_is_missing: bool

    @classmethod
    def of(cls, path: Path) -> "TextTable":
        head, later = _surveyed(path)
        filled = _filled(head)
        # Whatever stands above the body is in the first half of these lines.
        tail = filled[len(filled) // 2 :] + _filled(later)
        no_rows = BadInput("it holds no rows of numbers. Give a table with a row for each sample.")
        if not tail:
            raise no_rows
        delimiter = _delimiter(tail, head)
        rows = list(split(tail, delimiter))
        width = Counter(map(len, rows)).most_common(1)[0][0]
        kinds = list(map(Kind.of, _columns(rows, width)))
        # The first value may lie beyond the head, after a long stretch of empty rows.
        header = find_header(head + later, delimiter, kinds)
        if header is None:
            raise no_rows
        body = head[header.first :]
        sample = list(split(_filled(body), delimiter))
        columns = _columns(sample + list(split(_filled(later), delimiter)), width)
        kinds = [Kind.of(c) if k is Kind.EMPTY else k for c, k in zip(columns, kinds, strict=True)]
        numbers = [c for c, kind in zip(columns, kinds, strict=True) if kind is Kind.NUMBER]
        if not numbers:
            raise no_rows
        units = [_repeated_unit(column) for column in columns]
        blanks = sum(not line.strip() for line in body) / max(len(body), 1)
        return cls(
            path,
            delimiter,
            has_decimal_commas([cell for column in numbers for cell in column]),
            header.first,
            "".join([*head[: header.first], *filter(is_comment, body[:20])]),
            header.titles,
            kinds,
            units,
            [row for row in sample if len(row) == width],
            # In a single column a blank line is an empty cell, unless all is double-spaced.
            width == 1 and not (0.45 < blanks < 0.55 and not _has_two_filled_in_a_row(body)),
        )

    @property
    def numeric(self) -> list[bool]:
        return [kind is Kind.NUMBER for kind in self.kinds]

    def unit_of(self, column: int) -> str:
        return self.cell_units[column] or split_unit(self.titles[column])[1]

    def reader(self, column: int) -> Callable[[str], float]:
        """From a cell of that column to its number, or to NaN."""
        read, unit = partial(number, decimal_comma=self.decimal_comma), self.cell_units[column]
        return (lambda cell: read(cell.strip().removesuffix(unit))) if unit else read

    def rows(self) -> Iterator[list[str]]:
        lines = itertools.islice(lines_of(self.path), self.skipped, None)
        kept = (n for n in lines if (self.blank_is_missing or n.strip()) and not is_comment(n))
        return split(kept, self.delimiter)


def _surveyed(path: Path) -> tuple[list[str], list[str]]:
    """The first lines, and short blocks from all the rest, ever further apart."""
    lines, gap = lines_of(path), 0
    later: list[str] = []
    head = list(itertools.islice(lines, _HEAD_LINES))
    while block := list(itertools.islice(lines, gap, gap + _BLOCK_LINES)):
        later, gap = later + block, gap + gap // 8 + _BLOCK_LINES
    return head, later


def _filled(lines: list[str]) -> list[str]:
    return [line for line in lines if line.strip() and not is_comment(line)]


def _has_two_filled_in_a_row(lines: list[str]) -> bool:
    return any(one.strip() and other.strip() for one, other in itertools.pairwise(lines))


def _columns(rows: list[list[str]], width: int) -> list[list[str]]:
    return [[row[index] for row in rows if len(row) == width] for index in range(width)]


def _repeated_unit(column: list[str]) -> str:
    units = Counter(unit_after_number(cell) for cell in column[:200] if not is_missing(cell))
    return units.most_common(1)[0][0] if units else ""


def _delimiter(tail: list[str], lines: list[str]) -> str:
    def merit(delimiter: str) -> tuple[bool, float]:
        rows = list(split(tail, delimiter))
        cells = [cell for row in rows for cell in row if not is_missing(cell)]
        share = sum(map(Kind.NUMBER.is_in, cells)) / max(len(cells), 1)
        parts = sum(len(row) > 1 for row in rows) > len(rows) / 2
        return parts and share > 0 and delimiter in "\t;|", round(share, 1) + 0.01 * parts

    best = max(DELIMITERS, key=merit)
    if best == "," and all(re.fullmatch(r"\s*[-+−]?\d+(,\d+([eE].\d+)?)?\s*", n) for n in tail):
        # "12,5" is one number, unless two titles or a rising count say that it is two.
        above = list(itertools.takewhile(lambda n: not re.match(r"\s*[-+−]?\d", n), lines))
        titles = next(split([cells for cells in above if cells.strip()][-1:], ","), [])
        firsts = [number(line.partition(",")[0]) for line in tail]
        counting = len(tail) > 2 and all(a < b for a, b in itertools.pairwise(firsts))
        if not counting and (len(titles) != 2 or not all("," in line for line in tail)):
            return ";"
    return best


def read_records(path: Path, *needed: str, keep_case: bool = False) -> list[dict[str, str]] | None:
    """The rows below the first line with these titles, by lower-case title; None without one."""
    try:
        lines = list(itertools.islice(lines_of(path), 50))
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}. Check the name.") from None
    for (index, line), delimiter in itertools.product(enumerate(lines), DELIMITERS):
        titles = [cell.strip() for cell in next(split([line.lstrip("#% ")], delimiter))]
        lower = [title.lower() for title in titles]
        if all(any(re.fullmatch(pattern, title) for title in lower) for pattern in needed):
            keys = titles if keep_case else lower
            below = (
                n for n in itertools.islice(lines_of(path), index + 1, None) if not is_comment(n)
            )
            return [
                dict(
                    zip(
                        keys,
                        itertools.chain(map(str.strip, row), itertools.repeat("")),
                        strict=False,
                    )
                )
                for row in split(below, delimiter)
                if any(map(str.strip, row))
            ]
    return None
