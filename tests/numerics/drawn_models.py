"""Small models drawn at random, and their solutions by SciPy, which share no code with fieldsim.

`python -m tests.numerics.drawn_models FIRST LAST [SCHEME]` tries many, and prints the failures.
"""

import bisect
import sys
import tempfile
import warnings
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import fieldsim
from tests.support import model_file

SHAPES = {
    "tanh({})": np.tanh,
    "sin({})": np.sin,
    "1 / (1 + exp(-8 * {}))": lambda u: (1 + np.tanh(4 * u)) / 2,
    "Max(0, Min(1, {}))": lambda u: np.clip(u, 0, 1),
}
# Draws with the same remainder have the same equations, and so share a compiled kernel.
STRUCTURES = 96
PROMISED = 0.02


@dataclass
class Link:
    target: int
    source: int
    shape: str
    delayed: bool


class Draw:
    """tau u' = F, or tau² u'' + 2 zeta tau u' = F, with F = -u - c u³ + links + reach² ∇²u. The
    first variable also takes the input p, and the first link the factor g."""

    def __init__(self, seed):
        self._draw_structure(np.random.default_rng(seed % STRUCTURES))
        self._draw_values(np.random.default_rng([seed, 1]))

    def _draw_structure(self, random):
        self.count = count = random.integers(1, 4)
        self.orders = random.integers(1, 3, count)
        self.cubic = random.random(count) < 0.3
        self.grid = (4, 6) if random.random() < 0.5 else (1, 1)
        self.spreads = (random.random(count) < 0.6) & (self.grid != (1, 1))
        pairs = [(i, (i - 1) % count) for i in range(count)] + [random.integers(count, size=2)]
        self.links = [Link(*p, random.choice(list(SHAPES)), random.random() < 0.35) for p in pairs]
        kinds = ["constant", "schedule", "gradient"][: 2 + (self.grid != (1, 1))]
        self.gain_kind, self.lag_kind = random.choice(kinds), random.choice(kinds[:2])
        self.input_kind = random.choice(["pulse", "train", "sine", "schedule"])

    def _draw_values(self, random):
        def between(low, high, size=None):
            return np.exp(random.uniform(np.log(low), np.log(high), size))

        fastest = between(1e-5, 1)
        self.taus = random.permutation([fastest, *fastest * between(1, 1e5, self.count - 1)])
        if random.random() < 0.6:
            self.taus = fastest * between(1, 10, self.count)
        self.frames = int(random.choice([4, 20, 100]))
        self.every = float(f"{self.taus.min() * between(3, 60) / self.frames:.1g}")
        end = self.duration = float(f"{self.every * self.frames:.6g}")
        self.zetas = between(0.1, 3, self.count)
        self.weights = random.choice([-1, 1], len(self.links)) * between(0.3, 4, len(self.links))
        self.reaches = between(0.2, 2, self.count)
        self.bump = random.uniform(-2.5, 2.5)
        self.gain_times, self.gains = np.sort(random.uniform(0, end, 3)), between(0.3, 3, 3)
        self.lags = end * between(0.02, 0.4, 3)
        self.amplitude, self.start = random.uniform(-4, 4), random.uniform(0, end / 2)
        self.width, self.period = end * between(0.002, 0.1), end * between(0.11, 0.5)
        self.input_times = self.start + self.width * np.array([0, 0.01, 1, 1.3])

    def model_text(self):
        lines = [
            'g, p = m.parameter("g", "1"), m.input("p", "1")',
            'lag = m.parameter("lag", "s")' * any(link.delayed for link in self.links),
            f'u = [m.variable(f"u{{i}}", "1") for i in range({self.count})]',
        ]
        for i in range(self.count):
            terms = [f"-u[{i}]", *["p"] * (i == 0), *[f"-u[{i}]**3"] * int(self.cubic[i])]
            for n, link in enumerate(self.links):
                seen = f"delayed(u[{link.source}], lag)" if link.delayed else f"u[{link.source}]"
                weight = "g * " * (n == 0) + f'm.parameter("w{n}", "1")'
                terms += [f"{weight} * {link.shape.format(seen)}"] * int(link.target == i)
            if self.spreads[i]:
                terms.append(f'm.parameter("reach{i}", "mm")**2 * laplacian(u[{i}])')
            lines += [f'tau, drive = m.parameter("tau{i}", "s"), {" + ".join(terms)}']
            damping = f'm.parameter("zeta{i}", "1") / tau'
            lines.append(
                f"m.first_order(u[{i}], tau=tau, drive=drive)"
                if self.orders[i] == 1
                else f"m.second_order(u[{i}], damping={damping}, drive=drive / tau**2)"
            )
        return "\n".join(lines)

    def table(self, folder):
        def seconds(values):
            return [f"{value} s" for value in values]

        times, (first, last) = seconds(self.gain_times), self.gains[:2]
        parameters = {f"w{n}": float(weight) for n, weight in enumerate(self.weights)}
        parameters["g"] = {
            "constant": self.gains[0],
            "schedule": {"times": times, "values": self.gains},
            "gradient": {"map": "gradient", "axis": "x", "first": first, "last": last},
        }[self.gain_kind]
        if any(link.delayed for link in self.links):
            scheduled = {"times": times, "values": seconds(self.lags)}
            parameters["lag"] = scheduled if self.lag_kind == "schedule" else f"{self.lags[0]} s"
        for i in range(self.count):
            parameters[f"tau{i}"] = f"{self.taus[i]} s"
            parameters |= {f"zeta{i}": self.zetas[i]} if self.orders[i] == 2 else {}
            parameters |= {f"reach{i}": f"{self.reaches[i]} mm"} if self.spreads[i] else {}
        stimulus = {
            "kind": self.input_kind,
            "amplitude": self.amplitude,
            "start": f"{self.start} s",
        }
        stimulus |= {"width": f"{self.width} s"} if self.input_kind != "sine" else {}
        stimulus |= {"frequency": f"{1 / self.period} Hz"} if self.input_kind != "pulse" else {}
        levels = [0, self.amplitude, self.amplitude, 0]
        bolus = {"mean": {"times": seconds(self.input_times), "values": levels}}
        bump = {"variable": "u0", "amplitude": self.bump, "centre": [0, 0], "width": "1 mm"}
        return {
            "model": model_file(folder, self.model_text()),
            "parameters": parameters,
            "grid": {"shape": self.grid, "spacing": "1 mm"},
            "time": {"duration": f"{self.duration} s"},
            "input": {"p": bolus if self.input_kind == "schedule" else {"stimulus": stimulus}},
            "initial": {"state": "zero", "bump": bump},
            "record": {
                "variables": [f"u{i}" for i in range(self.count)],
                "every": f"{self.every} s",
            },
        }

    def _input(self, time, middle):
        """`middle` is that of a span in which no pulse begins or ends."""
        if self.input_kind == "schedule":
            return np.interp(time, self.input_times, [0, self.amplitude, self.amplitude, 0])
        since = middle - self.start
        if self.input_kind == "sine":
            shape = np.sin(2 * np.pi * (time - self.start) / self.period)
        else:
            shape = (since % self.period if self.input_kind == "train" else since) < self.width
        return self.amplitude * shape * (since > 0)

    def _rates(self, time, flat, middle, past):
        u, speed = flat.reshape(2, self.count, *self.grid)
        gain, lag = self.gains[0], self.lags[0]
        if self.gain_kind == "schedule":
            gain = np.interp(time, self.gain_times, self.gains)
        if self.gain_kind == "gradient":
            gain = np.linspace(*self.gains[:2], self.grid[1])
        if self.lag_kind == "schedule":
            lag = np.interp(time, self.gain_times, self.lags)
        force = -u - self.cubic[:, None, None] * u**3
        force[0] += self._input(time, middle)
        earlier = past(time - lag) if any(link.delayed for link in self.links) else None
        for n, link in enumerate(self.links):
            seen = SHAPES[link.shape]((earlier if link.delayed else u)[link.source])
            force[link.target] += self.weights[n] * (1 if n else gain) * seen
        for i in np.flatnonzero(self.spreads):
            near = sum(np.roll(u[i], shift, axis) for shift in (1, -1) for axis in (0, 1))
            force[i] += self.reaches[i] ** 2 * (near - 4 * u[i])
        first, taus, zetas = (a[:, None, None] for a in (self.orders == 1, self.taus, self.zetas))
        rates = [np.where(first, force, speed), np.where(first, 0, force - 2 * zetas * speed)]
        return (np.array(rates) / taus).ravel()

    def solution(self, nudge=0.0):
        """As [frame, variable, y, x], by the method of steps."""
        state = np.zeros((2, self.count, *self.grid))
        y, x = (np.minimum(np.arange(n), n - np.arange(n)) for n in self.grid)
        state[0, 0] = self.bump * (1 + nudge) * np.exp(-(y[:, None] ** 2 + x**2) / 2)
        begins, pieces = [], []

        def past(time):
            if time <= 0 or not pieces:
                return state[0]
            return pieces[bisect.bisect(begins, time) - 1](time).reshape(state.shape)[0]

        onsets = self.start + self.period * np.arange(10)
        edges = [0, self.duration, *onsets, *onsets + self.width, *self.input_times]
        if any(link.delayed for link in self.links):
            edges += list(np.arange(0, self.duration, self.lags.min()))
        edges = np.unique(np.round(np.clip(np.array(edges) / self.duration, 0, 1), 12))
        flat = state.ravel()
        for begin, end in pairwise(edges * self.duration):
            options = {"rtol": 1e-7, "atol": 1e-12, "dense_output": True}
            found = solve_ivp(
                self._rates, (begin, end), flat, args=((begin + end) / 2, past), **options
            )
            begins.append(begin)
            pieces.append(found.sol)
            flat = found.y[:, -1]
        return np.array([past(self.every * (frame + 1)) for frame in range(self.frames)])

    def outcome(self, folder, changes=None, backend="cpu"):
        """The largest error as a share of a variable's range, until chaos matters; and the
        warnings that the run gave."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            data = fieldsim.run(self.table(folder), set=changes, backend=backend)
        found = np.stack([data[f"u{i}"].values for i in range(self.count)], axis=1)
        right = self.solution()
        spans = np.maximum(np.ptp(right, axis=(0, 2, 3)), 1e-5 * np.abs(right).max(axis=(0, 2, 3)))
        # A variable that never moves has no range of its own to be judged by.
        spans[spans == 0] = 1e-6 * np.abs(right).max()

        def shares(other):
            return (np.abs(other - right).max(axis=(2, 3)) / (spans + 1e-9)).max(axis=1)

        errors = shares(found)
        if errors.max() > PROMISED:
            errors[np.maximum.accumulate(shares(self.solution(1e-4))) > PROMISED] = 0
        return errors.max(), [str(warning.message) for warning in caught]


if __name__ == "__main__":
    first, last, *scheme = sys.argv[1:]
    silent, warned = [], 0
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(int(first), int(last)):
            try:
                changes = {"time.scheme": scheme[0]} if scheme else {}
                error, said = Draw(number).outcome(Path(scratch), changes)
            except fieldsim.FieldsimError as refusal:
                error, said = np.nan, [str(refusal)]
            warned += bool(said)
            silent += [] if said else [error]
            if said or error > PROMISED:
                print(number, f"{error:.3g}", said or "WRONG IN SILENCE", flush=True)
    median, worst = np.quantile(silent, [0.5, 1])
    print(f"{len(silent)} silent: median error {median:.2%}, worst {worst:.2%}; {warned} warned")
