"""A model's equilibrium, linear spectrum and characteristic function, derived as C code.

kernels/eeg/linear.h calls what is printed here. `v` holds the parameters, `x` the unknowns of the
equilibrium, and `c` the coefficients of the equations when they are linearised there.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import sympy
from sympy.printing.c import C99CodePrinter

from fieldsim.equations import Model
from fieldsim.equations.declarations import Equation, names_in, symbol
from fieldsim.equations.operators import SIDEWAYS, delayed, undelayed, uniform
from fieldsim.theory.elimination import Matrix, Statements, Term, as_pair, eliminate
from fieldsim.theory.equilibria import equilibria_of

# How a change passes from one quantity to another: through which function that looks sideways,
# with its width, and how late.
Sideways = tuple[str | sympy.Expr, ...]
Route = tuple[Sideways, sympy.Expr]
_AT_ONCE: Route = ((), sympy.S.Zero)


def slopes(expression: sympy.Expr, name: str) -> dict[Route, sympy.Expr]:
    """By each route, how `expression` answers a change of `name` about a uniform, steady state."""
    masks = {call: sympy.Dummy(real=True) for call in _sorted(expression.atoms(delayed, *SIDEWAYS))}
    steady = {mask: uniform(undelayed(call)) for call, mask in masks.items()}
    masked = expression.xreplace(masks)
    found = defaultdict(lambda: sympy.S.Zero, {_AT_ONCE: masked.diff(symbol(name))})
    for call, mask in masks.items():
        if masked.has(mask) and call.has(symbol(name)):
            for (_, lag), inner in slopes(call.args[0], name).items():
                is_delay = isinstance(call, delayed)
                route = (
                    ((), call.args[1]) if is_delay else ((call.func.__name__, *call.args[1:]), lag)
                )
                found[route] += masked.diff(mask) * inner
    smooth = {
        route: slope.xreplace(steady).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)
        for route, slope in found.items()
    }
    return {route: slope for route, slope in smooth.items() if slope != 0}


def _sorted(expressions: set[sympy.Expr]) -> list[sympy.Expr]:
    """The same model must give the same text, or it would be compiled again."""
    return sorted(expressions, key=str)


class _Printer(C99CodePrinter):
    """Prints positions and numbers, and so no name from a user's model."""

    def __init__(self, places: dict[sympy.Symbol, str]) -> None:
        super().__init__()
        self.places = places

    def _print(self, expression: sympy.Basic, **options: object) -> str:
        if expression in self.places:
            return self.places[expression]
        if isinstance(expression, sympy.Expr) and expression.is_number:
            return f"({float(expression)!r})"
        return super()._print(expression, **options)

    def _print_Pow(self, power: sympy.Pow) -> str:
        if power.exp.is_Integer:
            return f"__builtin_powi({self._print(power.base)}, {power.exp})"
        return super()._print_Pow(power)

    def _print_Heaviside(self, step: sympy.Heaviside) -> str:
        value, at_zero = map(self._print, step.args)
        return f"({value} > 0 ? 1.0 : {value} < 0 ? 0.0 : {at_zero})"

    def _print_sign(self, sign: sympy.sign) -> str:
        value = self._print(sign.args[0])
        return f"({value} > 0 ? 1.0 : {value} < 0 ? -1.0 : 0.0)"


class LinearCode:
    """The answer of `output` to the `inputs`, under `equations`, which are some of the model's.

    `values` name the entries of `v`, `unknowns` those of `x`, and `operators` the gains that each
    mode must have. A linear model needs no equilibrium, and so has no unknowns.
    """

    def __init__(
        self,
        model: Model,
        equations: Sequence[Equation],
        inputs: Sequence[str],
        output: sympy.Expr,
        values: Sequence[str],
    ) -> None:
        self._model, self._equations, self._inputs = model, equations, inputs
        self.values = list(values)
        rows = [*(equation.drive for equation in equations), output]
        columns = [*(equation.variable for equation in equations), *inputs]
        self._entries = {
            (i, j): found
            for i, row in enumerate(rows)
            for j, name in enumerate(columns)
            if row.has(symbol(name)) and (found := slopes(row, name))
        }
        routes = [route for entry in self._entries.values() for route in entry]
        self.operators = list(dict.fromkeys(sideways for sideways, _ in routes if sideways))
        self._lags = list(dict.fromkeys(lag for _, lag in routes if lag != 0))
        self._coefficients: dict[sympy.Expr, Term] = {}
        functions = [self._power(), self._characteristic(), self._tail()]
        is_linear = names_in(sympy.Tuple(*self._coefficients)) <= set(values)
        self._equilibria = equilibria_of(model)
        self.unknowns = [] if is_linear else self._equilibria.unknowns
        self._formulas = {} if is_linear else self._equilibria.formulas
        functions += [self._balances(), self._linearise(is_linear)]
        sizes = {
            "VALUES": len(values),
            "UNKNOWNS": len(self.unknowns),
            "COEFFICIENTS": len(self._coefficients),
            "OPERATORS": len(self.operators),
            "INPUTS": len(inputs),
        }
        self.text = "\n".join([*(f"#define {n} {size}" for n, size in sizes.items()), *functions])

    def _coefficient(self, value: sympy.Expr) -> Term:
        return self._coefficients.setdefault(value, Term(f"c[{len(self._coefficients)}]"))

    def _damping(self, row: int) -> sympy.Expr:
        return uniform(undelayed(self._equations[row].damping))

    def _own_slope(self, row: int) -> sympy.Expr:
        return self._entries.get((row, row), {}).get(_AT_ONCE, sympy.S.Zero)

    def _polynomial(
        self, code: Statements, constant: sympy.Expr, damping: sympy.Expr | None
    ) -> Term:
        """s + constant, or s² + 2 damping s + constant, at s = iw."""
        first = self._coefficient(constant).text
        if damping is None:
            return code.named(f"(pair){{splat({first}), w}}", True)
        second = self._coefficient(2 * damping).text
        return code.named(f"(pair){{{first} - w * w, {second} * w}}", True)

    def _matrix(self, code: Statements) -> Matrix:
        """The left sides of the equations less their drives, with the inputs and the output."""
        matrix = {
            (row, row): self._polynomial(
                code, -self._own_slope(row), None if each.order == 1 else self._damping(row)
            )
            for row, each in enumerate(self._equations)
        }
        for (i, j), entry in self._entries.items():
            for (sideways, lag), slope in entry.items():
                if i == j < len(self._equations) and (sideways, lag) == _AT_ONCE:
                    continue
                term = self._coefficient(slope)
                if lag != 0:
                    late = code.named(f"turned(w * -{self._coefficient(lag).text})", True)
                    term = code.product(term, late)
                if sideways:
                    place = f"modes->gain[mode * OPERATORS + {self.operators.index(sideways)}]"
                    term = code.product(term, Term(place, by_mode=True))
                matrix[i, j] = code.difference(matrix.get((i, j)), term)
        return matrix

    def _reference(self, row: int) -> tuple[sympy.Expr, sympy.Expr | None]:
        """A polynomial like the row's own, whose roots lie well down the negative real axis."""
        constant = sympy.Max(abs(self._own_slope(row)), 1, evaluate=False)
        if self._equations[row].order == 1:
            return constant, None
        return constant, sympy.Max(self._damping(row), sympy.sqrt(constant), evaluate=False)

    def _power(self) -> str:
        code, size = Statements(), len(self._equations)
        matrix = self._matrix(code)
        last, pivot = eliminate(code, matrix, size)[-1]
        sums = []
        for index in range(len(self._inputs)):
            # The answer, times the last pivot. That leaves one division for each mode.
            direct, pushed = matrix.get((size, size + index)), matrix.get((last, size + index))
            answer = direct and code.product(direct, pivot)
            if pushed and (size, last) in matrix:
                through = code.product(matrix[size, last], pushed)
                answer = code.difference(answer, through) if answer else through
            if answer:
                weight = f"modes->weight[mode * INPUTS + {index}]"
                sums.append(f"norm({as_pair(answer)}) * drive[{index}] * {weight}")
        self.is_driven = bool(sums)
        added = f"total += ({' + '.join(sums) or 'splat(0)'}) / norm({pivot.text});"
        body = ["real total = splat(0);", *_over_modes(code, added), "return total;"]
        arguments = "const double *c, const Modes *modes, real w, const real *drive"
        return _function(f"INLINE real derived_power({arguments})", body)

    def _characteristic(self) -> str:
        code, size = Statements(), len(self._equations)
        square = {place: term for place, term in self._matrix(code).items() if max(place) < size}
        total = Term("1.0")
        for row, pivot in eliminate(code, square, size):
            reference = self._polynomial(code, *self._reference(row))
            total = code.product(code.product(total, code.inverse(reference)), pivot)
        body = _over_modes(code, f"result[mode] = {total.text};")
        arguments = "const double *c, const Modes *modes, real w, pair *result"
        return _function(f"INLINE void characteristic({arguments})", body)

    def _tail(self) -> str:
        """B bounds each entry's distance from its reference, as a share of it, at w and beyond."""
        code, size = Statements(), len(self._equations)
        matrix: Matrix = {(row, row): Term("1.0") for row in range(size)}
        lags = [sympy.S.Zero] * size
        for row in range(size):
            constant, damping = self._reference(row)
            q, sizes = self._coefficient(constant).text, defaultdict(list)
            own = f"fabs({q} - {self._coefficient(-self._own_slope(row)).text})"
            if damping is None:
                least = code.named(f"sqrt(w * w + {q} * {q})", False)
            else:
                d, true = (self._coefficient(2 * e).text for e in (damping, self._damping(row)))
                least = code.named(
                    f"sqrt(({q} - w * w) * ({q} - w * w) + {d} * {d} * w * w)", False
                )
                # The share of the damping's error peaks at w² = q, where it is error / damping.
                own += f" + ({d} - {true}) * (w * w > {q} ? w : {least.text} / {d})"
            sizes[row].append(own)
            for column in range(size):
                for (sideways, lag), slope in self._entries.get((row, column), {}).items():
                    if (column, (sideways, lag)) != (row, _AT_ONCE):
                        gain = f" * most[{self.operators.index(sideways)}]" if sideways else ""
                        sizes[column].append(f"fabs({self._coefficient(slope).text}){gain}")
                        lags[row] = sympy.Max(lags[row], lag, evaluate=False)
            for column, parts in sizes.items():
                share = code.named(f"({' + '.join(parts)}) / {least.text}", False)
                matrix[row, column] = code.difference(matrix.get((row, column)), share)
        pivots = " * ".join(f"fmax({pivot.text}, 0)" for _, pivot in eliminate(code, matrix, size))
        arguments = "const double *c, const double *most, double w"
        longest = f"#define LONGEST_LAG(c) {self._coefficient(sympy.Add(*lags)).text}\n"
        body = [*code.shared, f"return {pivots};"]
        return longest + _function(f"static double tail_determinant({arguments})", body)

    def _assignments(self, results: Mapping[str, sympy.Expr]) -> list[str]:
        places = {symbol(name): f"v[{i}]" for i, name in enumerate(self.values)}
        places |= {symbol(name): f"x[{i}]" for i, name in enumerate(self.unknowns)}
        printer, lines = _Printer(places), []
        steps = [(symbol(name), formula) for name, formula in self._formulas.items()]
        names = sympy.numbered_symbols("part.", real=True)
        parts, ends = sympy.cse(list(results.values()), names, order="none")
        for index, (name, formula) in enumerate(steps + parts):
            lines.append(f"const double s{index} = {printer.doprint(formula)};")
            places[name] = f"s{index}"
        return lines + [
            f"{to} = {printer.doprint(e)};" for to, e in zip(results, ends, strict=True)
        ]

    def _balances(self) -> str:
        balances = self._equilibria.balances
        results = {f"result[{i}]": balances[name] for i, name in enumerate(self.unknowns)}
        head = "static void balances(const double *v, const double *x, double *result)"
        return _function(head, self._assignments(results))

    def _linearise(self, is_linear: bool) -> str:
        margins = [*(expression for expression, _ in self._model.requirements), *self._lags]
        for name, (low, high) in {} if is_linear else self._model.ranges().items():
            margins += [symbol(name) - low] if math.isfinite(low) else []
            margins += [high - symbol(name)] if math.isfinite(high) else []
        results = {term.text: value for value, term in self._coefficients.items()}
        results |= {f"const double margin{i}": margin for i, margin in enumerate(margins)}
        results["*activity"] = sympy.S.Zero if is_linear else self._equilibria.activity
        allowed = " && ".join(["1", *(f"margin{i} >= -1e-12" for i in range(len(margins)))])
        head = "static int linearise(const double *v, const double *x, double *c, double *activity)"
        return _function(head, [*self._assignments(results), f"return {allowed};"])


def _over_modes(code: Statements, last: str) -> list[str]:
    inner = [f"    {line}" for line in (*code.for_each_mode, last)]
    return [*code.shared, "for (int64_t mode = 0; mode < modes->count; mode++) {", *inner, "}"]


def _function(head: str, body: list[str]) -> str:
    return "\n".join([head, "{", *(f"    {line}" for line in body), "}", ""])
