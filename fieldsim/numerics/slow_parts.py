"""Telling what drives a wave from the wave itself."""

import sympy

from fieldsim.equations.declarations import names_in, symbol
from fieldsim.equations.operators import delayed


class SlowParts:
    """The largest parts of some terms that hold none of the `waves`, or only their past, and that
    change in time because they hold one of the `changing` names. `symbols` has one for each."""

    def __init__(self, waves: set[str], changing: set[str]) -> None:
        self._waves, self._changing = waves, changing
        self.symbols: dict[sympy.Expr, sympy.Symbol] = {}

    def mark(self, term: sympy.Expr) -> sympy.Expr:
        """The term, with each such part replaced by its symbol."""
        if self._is_slow(term):
            if names_in(term).isdisjoint(self._changing):
                return term
            return self.symbols.setdefault(term, symbol(f"slow.{len(self.symbols)}"))
        if term.is_Add or term.is_Mul:
            slow = term.func(*filter(self._is_slow, term.args))
            fast = [part for part in term.args if not self._is_slow(part)]
            return term.func(*map(self.mark, [slow, *fast]))
        return term.func(*map(self.mark, term.args)) if term.args else term

    def _is_slow(self, term: sympy.Expr) -> bool:
        if term.is_Symbol:
            return term.name not in self._waves
        return isinstance(term, delayed) or all(map(self._is_slow, term.args))
