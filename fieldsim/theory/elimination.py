"""Gaussian elimination of a sparse matrix, written out as C with one statement for each entry."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Term:
    """A value in the C code: a double, or a `pair` of vectors over frequencies."""

    text: str
    is_complex: bool = False
    by_mode: bool = False


Matrix = dict[tuple[int, int], Term]


class Statements:
    """Arithmetic on terms. What differs among the modes is kept apart, for a loop over them."""

    def __init__(self) -> None:
        self.shared: list[str] = []
        self.for_each_mode: list[str] = []
        self._known: dict[str, Term] = {}

    def named(self, text: str, is_complex: bool, *parts: Term) -> Term:
        if text not in self._known:
            term = Term(f"t{len(self._known)}", is_complex, any(part.by_mode for part in parts))
            lines = self.for_each_mode if term.by_mode else self.shared
            lines.append(f"const {'pair' if is_complex else 'double'} {term.text} = {text};")
            self._known[text] = term
        return self._known[text]

    def product(self, a: Term, b: Term) -> Term:
        a, b = sorted((a, b), key=lambda term: term.is_complex)
        form = "times({}, {})" if a.is_complex else "scaled({}, {})" if b.is_complex else "{} * {}"
        return self.named(form.format(a.text, b.text), b.is_complex, a, b)

    def difference(self, a: Term | None, b: Term) -> Term:
        """None is zero."""
        if a is None:
            return self.product(Term("-1.0"), b)
        if not (a.is_complex or b.is_complex):
            return self.named(f"{a.text} - {b.text}", False, a, b)
        return self.named(f"minus({as_pair(a)}, {as_pair(b)})", True, a, b)

    def inverse(self, a: Term) -> Term:
        return self.named(
            f"inverse({a.text})" if a.is_complex else f"1 / {a.text}", a.is_complex, a
        )


def as_pair(term: Term) -> str:
    return term.text if term.is_complex else f"on_real_axis({term.text})"


def eliminate(code: Statements, matrix: Matrix, size: int) -> list[tuple[int, Term]]:
    """Reduce `matrix` in place by all but one of its first `size` rows and columns, and return
    every pivot with its index. The one that is left comes last.

    The pivots lie on the diagonal. Those that depend on the mode wait, so that most of the work is
    shared by all modes, and of the others the one that fills fewest entries goes first.
    """

    def cost(index: int) -> tuple[bool, int]:
        row = [term for (i, _), term in matrix.items() if i == index]
        column = [term for (_, j), term in matrix.items() if j == index]
        return any(term.by_mode for term in row + column), (len(row) - 1) * (len(column) - 1)

    waiting, pivots = list(range(size)), []
    while waiting:
        waiting.remove(index := min(waiting, key=cost))
        pivots.append((index, matrix[index, index]))
        if not waiting:
            break
        pivot = matrix.pop((index, index))
        row = {j: matrix.pop((i, j)) for i, j in list(matrix) if i == index}
        column = {i: matrix.pop((i, j)) for i, j in list(matrix) if j == index}
        for j, beside in row.items():
            for i, below in column.items():
                change = code.product(below, code.product(beside, code.inverse(pivot)))
                matrix[i, j] = code.difference(matrix.get((i, j)), change)
    return pivots
