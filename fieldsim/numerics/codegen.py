"""Prints a site update as straight-line C, which the CPU and CUDA kernels both include.

Whatever is the same at every site is folded into a coefficient that the host works out. Fused
multiply-adds are printed as such and compilers may form no others, so that every site rounds
alike: in any thread, on any rank, with any compiler.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce

import sympy

from fieldsim.equations.declarations import names_in, symbol
from fieldsim.numerics.stages import REPEAT, SUBSTEPS, Stage, around
from fieldsim.numerics.update import Update

_CALLS = {
    sympy.Abs: "magnitude",
    sympy.atan: "arc_tangent",
    sympy.cos: "cosine",
    sympy.log: "logarithm",
    sympy.sin: "sine",
    sympy.tanh: "hyperbolic_tangent",
}
# Rough latencies in cycles. A sum takes its slowest term last, so that the others need not wait.
_ARITHMETIC, _CALL = 4, 20


@dataclass(frozen=True)
class SiteCode:
    """In `source`, C(i) is `constants[i]`, T(i) is `timed[i]`, and TAP(i) reads `taps[i]`.
    OWN_C(i) and OWN_T(i) are those that differ among the members of an ensemble."""

    source: str
    constants: tuple[sympy.Expr, ...]
    timed: tuple[sympy.Expr, ...]
    taps: tuple[str, ...]
    own_constants: tuple[sympy.Expr, ...]
    own_timed: tuple[sympy.Expr, ...]


@dataclass(frozen=True)
class _Value:
    text: str
    delay: int = 0


@dataclass(frozen=True)
class _Term:
    """A coefficient times a value, times one if there is none; or the product of two values."""

    factor: sympy.Expr | _Value
    value: _Value | None

    @property
    def delay(self) -> int:
        return max(
            [v.delay for v in (self.factor, self.value) if isinstance(v, _Value)], default=-1
        )


class Printer:
    """Of the `fields`, the first `lateral` are seen by neighbours. The rest is as in a `Wiring`."""

    def __init__(
        self,
        fields: tuple[str, ...],
        lateral: int = 0,
        taps: Mapping[str, str | None] | None = None,
        timed: frozenset[str] = frozenset(),
        by_member: frozenset[str] = frozenset(),
    ) -> None:
        self.by_member = by_member
        self.fields, self.lateral, self.varying = fields, lateral, timed
        self.backs = taps or {}
        self.taps = tuple(self.backs)
        self.constants: dict[sympy.Expr, int] = {}
        self.timed: dict[sympy.Expr, int] = {}
        self.own_constants: dict[sympy.Expr, int] = {}
        self.own_timed: dict[sympy.Expr, int] = {}

    def function(self, name: str, stage: Stage, outputs: tuple[str, ...]) -> str:
        """Reads a site's fields and writes `outputs`. Those that it leaves alone are copied."""
        self.statements: dict[str, _Value] = {}
        self.body: list[str] = []
        self.named = {field: _Value(f"in[{i}]") for i, field in enumerate(self.fields)}
        for i, field in enumerate(self.fields[: self.lateral]):
            self.named[around(field)] = _Value(f"around[{i}]", 3 * _ARITHMETIC)
        self.named[REPEAT.name] = _Value("REPEAT")
        self.per_site = {*self.named, *self.taps, *stage.lines}
        for tap, value in stage.keeps.items():
            self.body.append(f"KEEP({self.taps.index(tap)}, {self.value(value).text});")
        # The slowest chains, such as sigmoids, start first: the rest then runs in their shadow.
        for part in sympy.preorder_traversal(sympy.Tuple(*stage.lines.values())):
            if part.is_Pow and not self.is_uniform(part) and names_in(part).isdisjoint(stage.lines):
                self.atom(part)
        for line, value in stage.lines.items():
            self.named[line] = self.value(value)
        for i, output in enumerate(outputs):
            self.body.append(f"out[{i}] = {self.named[stage.writes.get(output, output)].text};")
        body = "".join(f"    {statement}\n" for statement in self.body)
        arguments = "const real *in, const real *around, Site site, real *out"
        return f"INLINE void {name}({arguments})\n{{\n{body}}}\n"

    def emit(self, pattern: str, *operands: _Value, cost: int = _ARITHMETIC) -> _Value:
        text = pattern.format(*(operand.text for operand in operands))
        if text not in self.statements:
            delay = cost + max((operand.delay for operand in operands), default=0)
            self.statements[text] = _Value(f"v{len(self.statements)}", delay)
            self.body.append(f"const real {self.statements[text].text} = {text};")
        return self.statements[text]

    def is_uniform(self, expression: sympy.Expr) -> bool:
        return self.per_site.isdisjoint(names_in(expression))

    def coefficient(self, expression: sympy.Expr | _Value) -> _Value:
        if isinstance(expression, _Value):
            return expression
        names = names_in(expression)
        macro, listed = {
            (False, False): ("C", self.constants),
            (True, False): ("T", self.timed),
            (False, True): ("OWN_C", self.own_constants),
            (True, True): ("OWN_T", self.own_timed),
        }[bool(names & self.varying), bool(names & self.by_member)]
        return _Value(f"{macro}({listed.setdefault(expression, len(listed))})")

    def value(self, expression: sympy.Expr, scale: sympy.Expr = sympy.S.One) -> _Value:
        like: dict[_Value | None, list[sympy.Expr]] = {}
        terms = []
        for term in self.terms(expression, scale):
            if isinstance(term.factor, _Value):
                terms.append(term)
            else:
                like.setdefault(term.value, []).append(term.factor)
        terms += [_Term(sympy.Add(*factors), value) for value, factors in like.items()]
        terms = [term for term in terms if term.factor != 0] or [_Term(sympy.S.Zero, None)]
        first, *rest = sorted(terms, key=lambda term: (term.delay, term.factor != 1))
        # Starting from a term that needs no multiplication saves one operation.
        plain = next((term for term in rest if term.factor == 1), None)
        if plain and first.value is not None and first.factor != 1:
            rest[rest.index(plain)], first = first, plain
        if first.value is None:
            total = self.coefficient(first.factor)
        elif first.factor == 1:
            total = first.value
        else:
            total = self.emit("{} * {}", self.coefficient(first.factor), first.value)
        return reduce(self.add, rest, total)

    def add(self, total: _Value, term: _Term) -> _Value:
        assert term.value is not None
        if term.factor in (1, -1):
            return self.emit("{} + {}" if term.factor == 1 else "{} - {}", total, term.value)
        return self.emit("fmadd({}, {}, {})", self.coefficient(term.factor), term.value, total)

    def terms(self, expression: sympy.Expr, scale: sympy.Expr) -> Iterator[_Term]:
        if self.is_uniform(expression):
            yield _Term(scale * expression, None)
        elif expression.is_Add:
            for term in expression.args:
                yield from self.terms(term, scale)
        elif expression.is_Mul:
            scale = sympy.Mul(scale, *filter(self.is_uniform, expression.args))
            factors = [factor for factor in expression.args if not self.is_uniform(factor)]
            # A sum absorbs the coefficient for nothing.
            first, *others = sorted(factors, key=lambda item: not item.is_Add)
            if not others:
                yield from self.terms(first, scale)
            else:
                yield _Term(self.value(first, scale), self.product(list(map(self.value, others))))
        else:
            yield _Term(scale, self.atom(expression))

    def product(self, values: list[_Value]) -> _Value:
        return reduce(lambda left, right: self.emit("{} * {}", left, right), values)

    def atom(self, expression: sympy.Expr) -> _Value:
        if expression.is_Symbol:
            return self.named.get(expression.name) or self.tap(expression.name)
        if isinstance(expression, sympy.exp):
            return self.exponential("power_of_two({})", expression)
        if expression.is_Pow:
            return self.power(expression.base, expression.exp)
        if isinstance(expression, sympy.Min | sympy.Max):
            pattern = "lowest({}, {})" if isinstance(expression, sympy.Min) else "highest({}, {})"
            return reduce(lambda a, b: self.emit(pattern, a, b), map(self.value, expression.args))
        argument = self.value(expression.args[0])
        if isinstance(expression, sympy.Heaviside):
            at_zero = self.coefficient(expression.args[1])
            return self.emit("heaviside({}, {})", argument, at_zero, cost=_CALL)
        return self.emit(f"{_CALLS[expression.func]}({{}})", argument, cost=_CALL)

    def exponential(self, pattern: str, expression: sympy.exp) -> _Value:
        return self.emit(pattern, self.value(expression.exp, 1 / sympy.log(2)), cost=2 * _CALL)

    def base(self, expression: sympy.Expr) -> _Value:
        match expression:
            case sympy.Add(args=(1, sympy.exp() as growth)):
                return self.exponential("one_plus_power_of_two({})", growth)
        return self.value(expression)

    def tap(self, name: str) -> _Value:
        position, back = self.taps.index(name), self.backs[name]
        if back is None:
            return self.emit(f"TAP({position})", cost=1)
        return self.emit(f"TAP_BACK({position}, {{}})", self.tap(back), cost=_CALL)

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> _Value:
        halves = 2 * float(exponent) if exponent.is_number else 0.5
        if halves != round(halves) or abs(halves) > 16:
            return self.emit("power({}, {})", self.value(base), self.value(exponent), cost=_CALL)
        if halves < 0:
            return self.emit("reciprocal({})", self.power(base, -exponent), cost=_CALL)
        whole, half = divmod(round(halves), 2)
        value = self.base(base)
        root = [self.emit("square_root({})", value, cost=_CALL)] if half else []
        return self.product([value] * whole + root)


@lru_cache(maxsize=32)
def generate(update: Update) -> SiteCode:
    """Each stage is listed as DO(number, repeats, a 1 or 0 for whether it writes each field).
    Its repeats may be a formula in `substeps`."""
    fields, wiring = (*update.fields, *update.scratch), update.wiring
    printer = Printer(fields, update.lateral, update.taps, wiring.timed, wiring.by_member)

    def listed(index: int, stage: Stage) -> str:
        writes = "".join("1" if name in stage.writes else "0" for name in fields)
        repeats = stage.repeats.xreplace({SUBSTEPS: symbol("substeps")})
        return f'DO({index}, ({repeats}), "{writes}")'

    stages = {f"stage_{i}": stage for i, stage in enumerate(update.stages)}
    observers = {f"observe_{i}": stage for i, stage in enumerate(update.observers)}
    functions = [printer.function(name, stage, printer.fields) for name, stage in stages.items()]
    functions += [printer.function(name, s, tuple(s.writes)) for name, s in observers.items()]
    macros = {
        "FIELDS": len(printer.fields),
        "STATE_FIELDS": len(update.fields),
        "LATERAL": update.lateral,
        "STAGES": len(stages),
        "BUSY": update.busy,
        "FILTERS": len(update.filters),
        "CONSTANTS": len(printer.constants),
        "TIMED": len(printer.timed),
        "OWN_TIMED": len(printer.own_timed),
        "TAPS": len(printer.taps),
        "MOST_OUTPUTS": max(len(stage.writes) for stage in update.observers),
        "EACH_STAGE(DO)": " ".join(listed(i, stage) for i, stage in enumerate(update.stages)),
        "EACH_OBSERVER(DO)": " ".join(
            f"DO({i}, {len(stage.writes)})" for i, stage in enumerate(update.observers)
        ),
    }
    header = "".join(f"#define {name} {value}\n" for name, value in macros.items())
    return SiteCode(
        "\n".join([header, *functions]),
        tuple(printer.constants),
        tuple(printer.timed),
        printer.taps,
        tuple(printer.own_constants),
        tuple(printer.own_timed),
    )
