"""Keys and values, in their fixed order. A key is what stands just before a colon, and its value
what follows. All other text is comment."""

import math
import re

from fieldsim.errors import BadInput

_NUMBER = re.compile(r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)")
_WORD = re.compile(r"\s*([A-Za-z][A-Za-z0-9]*(?:-[A-Za-z]+)?)")
_ITEM = re.compile(r"\s*([0-9]{1,6})(?:\.([A-Za-z]+))?(?!\S)")
# No key is longer, however it is spaced.
_KEY_LENGTH = 200


class Scanner:
    def __init__(self, text: str) -> None:
        self._text, self._at = text, 0

    def error(self, problem: str, at: int | None = None) -> BadInput:
        line = self._text.count("\n", 0, self._at if at is None else at) + 1
        return BadInput(f"line {line}: {problem}")

    def _before(self, colon: int) -> str:
        return " ".join(self._text[max(self._at, colon - _KEY_LENGTH) : colon].split())

    def _find(self, key: str) -> tuple[bool, int]:
        """Whether it comes next, and where its colon or the one in its place is. A colon in a
        comment is passed over, if no number follows it."""
        colon = self._text.find(":", self._at)
        while colon >= 0:
            before = self._before(colon)
            if before.endswith(key):
                return True, colon
            if _NUMBER.match(self._text, colon + 1) or _HEADING.search(before):
                return False, colon
            colon = self._text.find(":", colon + 1)
        return False, len(self._text)

    def has(self, key: str) -> bool:
        """Take the key, if it comes next."""
        found, colon = self._find(key)
        self._at = colon + 1 if found else self._at
        return found

    def take(self, key: str) -> None:
        if not self.has(key):
            _, colon = self._find(key)
            last_words = " ".join(self._before(colon).split()[-2:])
            met = f'"{last_words[-40:]}:"' if colon < len(self._text) else "the end of the file"
            raise self.error(f'expected "{key}:", but found {met}. Keys have a fixed order.', colon)

    def skip_to(self, key: str) -> None:
        """Pass over a title, which may hold anything."""
        if found := re.search(rf"{key}\s*:\s*[0-9.]+\S*[^:]*Deltat\s*:", self._text[:100_000]):
            self._at = found.start()

    def require_end(self) -> None:
        _, colon = self._find("\0")
        if colon < len(self._text):
            raise self.error("expected no more keys after the output's. Remove this one.", colon)

    def any_numbers(self) -> list[float]:
        """Up to the first thing that is no number."""
        numbers = []
        while found := _NUMBER.match(self._text, self._at):
            if not math.isfinite(number := float(found[1])):
                raise self.error(f"{found[1][:20]} is too large a number. Check it.")
            numbers.append(number)
            self._at = found.end()
        return numbers

    def numbers(self, key: str, *lengths: int) -> list[float]:
        """With one of those lengths, or else any but none."""
        self.take(key)
        return self.values_of(key, *lengths)

    def values_of(self, key: str, *lengths: int) -> list[float]:
        start, numbers = self._at, self.any_numbers()
        if not numbers or (lengths and len(numbers) not in lengths):
            wanted = " or ".join(map(str, dict.fromkeys(lengths))) or "some"
            raise self.error(f'"{key}:" has {len(numbers)} numbers, and needs {wanted}.', start)
        return numbers

    def number(self, key: str) -> float:
        self.take(key)
        return self.value_of(key)

    def value_of(self, key: str) -> float:
        """Any numbers after the first are comment."""
        return self.values_of(key)[0]

    def positive(self, key: str) -> float:
        self.take(key)
        return self.positive_value_of(key)

    def positive_value_of(self, key: str) -> float:
        if (value := self.value_of(key)) <= 0:
            raise self.error(f'"{key}:" must be greater than zero, not {value:g}.')
        return value

    def optional(self, key: str, default: float) -> float:
        return self.value_of(key) if self.has(key) else default

    def several(self, keys: str) -> dict[str, float]:
        """`keys` are separated by commas."""
        return {key: self.number(key) for key in keys.split(", ")}

    def word(self) -> str:
        """The next word, which is left in place, since it may be a key."""
        found = _WORD.match(self._text, self._at)
        return found[1] if found else ""

    def kind(self, of: str, known: tuple[str, ...]) -> str:
        if (word := self.word()) not in known:
            raise self.error(f'{of} cannot be "{word[:40]}". Choose from: {", ".join(known)}.')
        return word

    def items(self) -> list[tuple[int, str]]:
        """Of an output list: each a number, and a field or ""."""
        found = []
        while item := _ITEM.match(self._text, self._at):
            found.append((int(item[1]), item[2] or ""))
            self._at = item.end()
        return found

    def following(self, key: str) -> float | None:
        """The next number under that key, however far on."""
        found = re.compile(rf"{key}\s*:{_NUMBER.pattern}").search(self._text, self._at)
        return float(found[1]) if found and math.isfinite(float(found[1])) else None


# The keys that no number need follow.
_HEADING = re.compile(
    r"((Population|Dendrite|Propagator|Coupling)( [0-9]+)?|Connection matrix|Topology|Firing"
    r"|Function|Stimulus|Output|Node|\bV|\bphi)$"
)
